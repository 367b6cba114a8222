"""The newsvendor with a fixed cost, and what any quantities would earn."""

from eb_jax.core.checks import as_counts, require_per_item
from eb_jax.core.errors import InputError
from eb_jax.core.precision import Array, ArrayLike, float64, namespace
from eb_jax.core.records import Record
from eb_jax.decisions.prices import Prices
from eb_jax.distributions.demand import Demand

_MAX_QUANTITY = 2**53


class Plan(Record):
    """What to stock and what to expect; every array has one value per item.

    Attributes:
        quantity: Units to stock.
        expected_profit: After the cost of the units and, if any are stocked, the fixed cost.
        service_level: The chance that the stock covers all of the item's demand.
        fill_rate: Expected sales over expected demand; 1 where no demand is expected.
    """

    quantity: Array
    expected_profit: Array
    service_level: Array
    fill_rate: Array


@float64
def newsvendor(
    demand: Demand, revenue: ArrayLike, cost: ArrayLike, fixed_cost: ArrayLike = 0.0
) -> Plan:
    """The quantity of each item that earns the most expected profit.

    An item is stocked only where that profit, after the fixed cost, is strictly positive.

    Args:
        demand: From `predict`.
        revenue: Earned for each unit sold. Like both costs, one number or one per item.
        cost: Paid for each unit stocked, sold or not.
        fixed_cost: Paid once for an item that is stocked at all.

    >>> import eb_jax as eb
    >>> demand = eb.fit([0, 1, 8], method="naive").predict([0, 1, 8])
    >>> eb.newsvendor(demand, revenue=1.0, cost=0.6, fixed_cost=0.2).quantity
    array([0, 0, 7])
    """
    prices = Prices.checked(revenue, cost, fixed_cost, _shape_of(demand))
    xp = namespace(demand, prices)
    best = demand._lowest_level(prices.break_even_chance(), upper=True)
    profit = prices.profit(best.quantity, best.sales)
    stocked = profit > 0
    return Plan(
        quantity=best.quantity.astype(int) * stocked,
        expected_profit=xp.maximum(profit, 0.0),
        service_level=xp.where(stocked, best.cdf, demand._chance_of_none()),
        fill_rate=_fill_rate(best.sales * stocked, demand),
    )


@float64
def evaluate(
    quantity: ArrayLike,
    demand: Demand,
    revenue: ArrayLike,
    cost: ArrayLike,
    fixed_cost: ArrayLike = 0.0,
) -> Plan:
    """What given quantities, one number or one per item, are expected to earn under any demand.

    With demand from an `Oracle`, this is the paper's measure of a method.

    >>> import eb_jax as eb
    >>> truth = eb.fit([8], method=eb.Oracle(eb.DiscretePrior([3.0], [1.0]))).predict([8])
    >>> eb.evaluate([7], truth, revenue=1.0, cost=0.6).expected_profit.round(2)
    array([-1.22])
    """
    prices = Prices.checked(revenue, cost, fixed_cost, _shape_of(demand))
    level = demand._level(_as_quantity(quantity, demand.shape))
    return Plan(
        quantity=level.quantity.astype(int),
        expected_profit=prices.profit(level.quantity, level.sales),
        service_level=level.cdf,
        fill_rate=_fill_rate(level.sales, demand),
    )


@float64
def realised_profit(
    quantity: ArrayLike,
    demand: ArrayLike,
    revenue: ArrayLike,
    cost: ArrayLike,
    fixed_cost: ArrayLike = 0.0,
) -> Array:
    """What each item earned once its `demand`, an array of counts, was known.

    >>> realised_profit([0, 2, 5], demand=[4, 3, 1], revenue=1.0, cost=0.5, fixed_cost=0.25)
    array([ 0.  ,  0.75, -1.75])
    """
    demand = as_counts("demand", demand)
    quantity = _as_quantity(quantity, demand.shape)
    prices = Prices.checked(revenue, cost, fixed_cost, demand.shape)
    return prices.profit(quantity, namespace(quantity, demand).minimum(quantity, demand))


def _shape_of(demand: Demand) -> tuple[int, ...]:
    if not isinstance(demand, Demand):
        raise InputError(
            f"demand must be what predict returns, but found a {type(demand).__name__}; "
            "for demand that has already happened, use realised_profit",
            argument="demand",
        )
    return demand.shape


def _as_quantity(value: ArrayLike, shape: tuple[int, ...]) -> Array:
    quantity = as_counts("quantity", value, _MAX_QUANTITY)
    require_per_item("quantity", quantity, shape)
    return quantity


def _fill_rate(sales: Array, demand: Demand) -> Array:
    xp, mean = namespace(sales, demand), demand.mean()
    none = mean == 0
    return xp.minimum((sales + none) / (mean + none), 1.0)
