"""The order for each item that costs least, and why."""

import dataclasses
from typing import Annotated

import numpy as np

from eb_jax.core.arrays import ArrayLike, Bools, Columns, Floats, Ints
from eb_jax.core.batching import merge, take
from eb_jax.core.checks import as_amounts
from eb_jax.core.errors import InputError
from eb_jax.core.precision import Array, float64, is_traced
from eb_jax.core.records import Record
from eb_jax.decisions.budget import Budget
from eb_jax.decisions.ordering.cash import within_cash
from eb_jax.decisions.ordering.chunks import map_shelves
from eb_jax.decisions.ordering.decide import Decision, decide, explain
from eb_jax.decisions.ordering.forecasts import Forecast, as_forecast
from eb_jax.decisions.ordering.shelf import Shelf
from eb_jax.decisions.ordering.terms import GivenTerms, Terms
from eb_jax.distributions.rates import Rates
from eb_jax.history.model import HistoryFit
from eb_jax.methods.result import Fit


class Orders(Record):
    """What to order now, and what to expect: one value per item, apart from `spend`.

    An order serves the periods from its arrival until the next review's order can arrive.

    Attributes:
        order: Units to order.
        position: Stock on hand and on order before it, less backorders.
        expected_demand: From now to the end of the periods that the order serves.
        stock_on_arrival: Expected on the shelf when the order arrives, without it.
        stockout_risk: The chance of running out before the order arrives.
        short_before_arrival: The units expected to go short by then, which no order can prevent.
        service_level: The chance of no shortage in the periods that the order serves.
        fill_rate: The share of their expected demand that is met from stock.
        expected_cost: Their holding and shortage cost, and the order cost if one is placed.
        saving: The expected cost avoided by ordering now, rather than waiting for the next review.
        periods_of_cover: How long the position and the order last at the expected demand.
        reorder_point: For an ERP: order when the position is at or below this.
        order_up_to: For an ERP: order up to this position, rounding up to the minimum and to packs.
        excess: Units by which the position exceeds the most that those two levels would hold.
        spend: With `cost`: the total of `cost * order`.
        items: The items' codes, if the fit has them.
    """

    order: Annotated[Ints, "items"]
    position: Annotated[Ints, "items"]
    expected_demand: Annotated[Floats, "items"]
    stock_on_arrival: Annotated[Floats, "items"]
    stockout_risk: Annotated[Floats, "items"]
    short_before_arrival: Annotated[Floats, "items"]
    service_level: Annotated[Floats, "items"]
    fill_rate: Annotated[Floats, "items"]
    expected_cost: Annotated[Floats, "items"]
    saving: Annotated[Floats, "items"]
    periods_of_cover: Annotated[Floats, "items"]
    reorder_point: Annotated[Ints, "items"]
    order_up_to: Annotated[Ints, "items"]
    excess: Annotated[Ints, "items"]
    spend: Annotated[Floats, ""] | None = None
    items: Annotated[np.ndarray, "items"] | None = None
    _before_budget: Array | None = None

    def table(self) -> Columns:
        """Columns with one row an item, ready for `pandas.DataFrame` or `polars.DataFrame`."""
        names = [field.name for field in dataclasses.fields(self)]
        columns = {name: getattr(self, name) for name in names[: names.index("spend")]}
        return columns if self.items is None else {"item": self.items} | columns

    def __repr__(self) -> str:
        return (
            f"Orders(items={len(self.order):,}, to_order={np.count_nonzero(self.order):,}, "
            f"units={self.order.sum():,})"
        )


@float64
def replenish(
    fit: HistoryFit | Fit | Rates,
    given: GivenTerms[ArrayLike],
    *,
    order_budget: float | None = None,
    cost: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
) -> Orders:
    """`eb.replenish`, for arrays that are matched by position."""
    if is_traced(fit, *given.values(), order_budget, cost, counts, exposure):
        raise InputError("replenish cannot be used under jit or vmap")
    forecast = as_forecast(fit, counts, exposure)
    size = len(forecast.mean)
    terms = Terms.checked(size, **given)
    price = None if cost is None else np.broadcast_to(as_amounts("cost", cost, (size,)), size)
    budget = None if order_budget is None else Budget.checked("order_budget", order_budget)
    if budget is not None and price is None:
        raise InputError("order_budget needs cost, the buying price of each item", argument="cost")
    best, closer = best_orders(forecast, terms, np.arange(size), with_curves=budget is not None)
    order, money = best.order, np.inf
    if budget is not None:
        assert best.curves is not None
        order, money = within_cash(best.curves, terms.pack_size, price, budget), budget.amount
    return as_orders(best, order, forecast, terms, closer, price, money)


def as_orders(
    best: Decision,
    order: Floats,
    forecast: Forecast,
    terms: Terms,
    closer: Bools,
    price: Floats | None,
    money: float,
) -> Orders:
    """The result, for orders that may have been moved off the best."""
    _explain_changes(best, order, forecast, terms, closer)
    most = np.maximum(
        best.order_up_to + terms.pack_size - 1, best.reorder_point + terms.least_order
    )
    most = np.where(best.order_up_to > 0, most, 0)
    return Orders(
        order=order.astype(int),
        position=terms.position.astype(int),
        reorder_point=best.reorder_point.astype(int),
        order_up_to=best.order_up_to.astype(int),
        excess=(np.maximum(terms.position - most, 0) * (np.maximum(best.order, order) == 0)).astype(
            int
        ),
        spend=None if price is None else np.minimum(price @ order, money),
        items=forecast.codes,
        _before_budget=best.order.astype(int),
        **best.figures,
    )


def best_orders(
    forecast: Forecast, terms: Terms, items: Ints, with_curves: bool = False
) -> tuple[Decision, Bools]:
    """The best orders for some items, and flags on close calls that took more paths."""

    def work(shelf: Shelf, _: Array) -> Decision:
        return decide(shelf, with_curves)

    closer = np.zeros(len(forecast.mean), bool)
    best = map_shelves(work, forecast, terms, items, closer)
    if (close := best.close & forecast.cheap).any():
        closer[items] = close
        again = map_shelves(work, forecast, terms, items[close], closer)
        best = merge([take(best, ~close), again], [items[~close], items[close]])
    return best, closer


def _explain_changes(
    best: Decision, order: Floats, forecast: Forecast, terms: Terms, closer: Bools
) -> None:
    """Replace the figures of the orders that a budget or a supplier's minimum has changed."""

    def work(shelf: Shelf, items: Array) -> dict[str, Array]:
        if shelf.terms.order_cost[0] > 0:
            shelf.expect_lots(best.charge[items])
        return explain(shelf, order[items], best.charge[items])

    if (cut := np.flatnonzero(order != best.order)).size:
        for name, values in map_shelves(work, forecast, terms, cut, closer).items():
            best.figures[name][cut] = values
