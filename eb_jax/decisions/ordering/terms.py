"""The stock, timing, costs and limits under which each item is ordered."""

from typing import Any, Generic, NamedTuple, Self, TypedDict, TypeVar, Unpack

import numpy as np

from eb_jax.core.arrays import ArrayLike, Floats
from eb_jax.core.checks import as_amounts, as_counts, as_numbers, require, require_per_item
from eb_jax.core.errors import InputError
from eb_jax.core.precision import Array, namespace

LONGEST_WAIT = 1000  # periods: every one of them is simulated
_HIGHEST_FLOOR = 0.9999
_USUAL = {"review": 1, "backorders": False, "order_cost": 0.0, "pack_size": 1, "min_order": 0}

Value = TypeVar("Value")


class GivenTerms(TypedDict, Generic[Value], total=False):
    """The terms of ordering as a user gives them: one value, or one for each item."""

    on_hand: Value | None
    arriving: ArrayLike | None
    lead_time: Value
    review: Value
    holding_cost: Value
    shortage_cost: Value
    order_cost: Value
    pack_size: Value
    min_order: Value
    min_service: Value | None
    min_fill_rate: Value | None
    periods_left: Value | None
    backorders: Value


class Terms(NamedTuple):
    """Checked arguments of `replenish`, as floats of shape (items,); `arriving` is (items, k)."""

    on_hand: Array
    arriving: Array
    lead_time: Array
    review: Array
    holding_cost: Array
    shortage_cost: Array
    order_cost: Array
    pack_size: Array
    min_order: Array
    min_service: Array
    min_fill_rate: Array
    periods_left: Array
    backorders: Array
    owed: Array  # units promised to customers that the order must bring
    room: Array  # the most that may be ordered

    @classmethod
    def checked(cls, items: int, **terms: Unpack[GivenTerms[ArrayLike]]) -> Self:
        """Terms for so many items, with the defaults of `replenish` for those left out."""
        given: dict[str, Any] = dict.fromkeys(cls._fields) | _USUAL | {**terms}
        shape = (items,)

        def whole(name: str, least: int, most: float = 1e12, hint: str = "") -> Array:
            value = as_amounts(name, given[name], shape)
            good = (value == np.floor(value)) & (value >= least)
            require(name, value, good, f"be whole numbers, {least} or more{hint}")
            require(name, value, value <= most, f"be at most {most:,.0f}")
            return value

        def floor(name: str) -> Array:
            value = as_amounts(name, 0.0 if given[name] is None else given[name], shape)
            rule = f"be a share of at most {_HIGHEST_FLOOR}, such as 0.95 for 95%"
            require(name, value, value <= _HIGHEST_FLOOR, rule)
            return value

        backorders = as_amounts("backorders", given["backorders"], shape)
        require("backorders", backorders, np.isin(backorders, (0, 1)), "be True or False")
        holding, shortage, order_cost = (
            as_amounts(name, given[name], shape)
            for name in ("holding_cost", "shortage_cost", "order_cost")
        )
        rule = "be positive, or no order would be large enough"
        require("holding_cost", holding, (holding > 0) | (shortage + order_cost == 0), rule)
        endless = given["periods_left"] is None
        fields = {
            "on_hand": _as_stock(given["on_hand"], np.broadcast_to(backorders, shape)),
            "lead_time": whole("lead_time", 0, LONGEST_WAIT, " (round a part of a period up)"),
            "review": whole("review", 1, LONGEST_WAIT),
            "holding_cost": holding,
            "shortage_cost": shortage,
            "order_cost": order_cost,
            "pack_size": whole("pack_size", 1),
            "min_order": whole("min_order", 0),
            "min_service": floor("min_service"),
            "min_fill_rate": floor("min_fill_rate"),
            "periods_left": np.inf if endless else whole("periods_left", 0),
            "backorders": backorders,
            "owed": 0.0,
            "room": np.inf,
        }
        return cls(
            arriving=as_arrivals(given["arriving"], items),
            **{name: np.broadcast_to(value, shape) for name, value in fields.items()},
        )

    @property
    def position(self) -> Array:
        """Stock on hand and on order, less what is owed."""
        return self.on_hand + self.arriving.sum(axis=1)

    @property
    def fewest_packs(self) -> Floats:
        """The smallest order that may be placed, in packs."""
        return np.maximum(np.ceil(self.min_order / self.pack_size), 1)

    @property
    def least_order(self) -> Array:
        """The same in units."""
        return self.fewest_packs * self.pack_size

    @property
    def most_packs(self) -> Floats:
        """The largest order that there is room for."""
        packs = np.floor(self.room / self.pack_size)
        return np.where(packs < self.fewest_packs, 0, packs)

    def economic_lot(self, rate: Array) -> Array:
        """The economic order quantity at a steady rate, allowing for planned backorders.

        Harris (1913), "How many parts to make at once".
        """
        holding = self.holding_cost + (self.holding_cost == 0)
        stretch = 1 + self.backorders * holding / self.shortage_cost.clip(holding / 16)
        return (2 * self.order_cost * rate * stretch / holding) ** 0.5

    def rounded_up(self, units: Array) -> Array:
        """The smallest order of at least so many units that may be placed."""
        packs = namespace(self, units).ceil(units.clip(self.min_order) / self.pack_size)
        return packs * self.pack_size * (units > 0)


def _as_stock(value: ArrayLike, backorders: Floats) -> Floats:
    stock = as_numbers("on_hand", value).astype(float)
    require_per_item("on_hand", stock, backorders.shape)
    whole = (np.abs(stock) <= 1e12) & (stock == np.floor(stock))
    require("on_hand", stock, whole, "be whole numbers")
    rule = "not be negative, unless backorders=True and it is what customers are owed"
    require("on_hand", stock, (stock >= 0) | (backorders > 0), rule)
    return stock


def as_arrivals(value: ArrayLike | None, items: int) -> Floats:
    """`arriving`, checked."""
    due = np.zeros((items, 0)) if value is None else as_numbers("arriving", value)
    if due.ndim != 2 or len(due) != items:
        raise InputError(
            f"arriving must have shape (items, periods), with a row for each of the {items} items "
            f"and a column for each coming period, but it has shape {due.shape}",
            argument="arriving",
        )
    return as_counts("arriving", due.T).T.astype(float) if due.size else due.astype(float)
