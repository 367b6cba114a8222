"""What selling, buying and listing an item are worth."""

from typing import NamedTuple, Self

from eb_jax.core.arrays import ArrayLike
from eb_jax.core.checks import Shape, as_amounts, require
from eb_jax.core.precision import Array, namespace


class Prices(NamedTuple):
    """Checked amounts, each one number or one per item."""

    revenue: Array
    cost: Array
    fixed_cost: Array

    @classmethod
    def checked(
        cls, revenue: ArrayLike, cost: ArrayLike, fixed_cost: ArrayLike, shape: Shape
    ) -> Self:
        """Prices for items of the given shape."""
        given = zip(cls._fields, (revenue, cost, fixed_cost), strict=True)
        return cls(*(as_amounts(name, value, shape) for name, value in given))

    def profit(self, quantity: Array, sales: Array) -> Array:
        """The profit of stocking `quantity` units and selling `sales` of them."""
        return self.revenue * sales - self.cost * quantity - self.fixed_cost * (quantity > 0)

    def break_even_chance(self) -> Array:
        """The chance of selling at which one more unit just pays for itself; at most 1."""
        xp = namespace(self)
        bounded = (self.cost > 0) | (self.revenue == 0)
        rule = "be positive where revenue is, or no quantity would be large enough"
        require("cost", self.cost, bounded, rule)
        pays = self.cost < self.revenue
        return xp.where(pays, self.cost / xp.where(pays, self.revenue, 1.0), 1.0)


class TopUpPrices(NamedTuple):
    """Prices for adding to `held` units, whose cost is sunk. No quantity is below `held`."""

    revenue: Array
    cost: Array
    fixed_cost: Array
    order_cost: Array
    held: Array

    def profit(self, quantity: Array, sales: Array) -> Array:
        """The profit of raising the stock to `quantity` units and selling `sales` of them."""
        order = quantity - self.held
        fixed = self.fixed_cost * (quantity > 0) + self.order_cost * (order > 0)
        return self.revenue * sales - self.cost * order - fixed


AnyPrices = Prices | TopUpPrices
