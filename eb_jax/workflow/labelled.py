"""`fit_history` and `backtest` as users call them: on arrays, on frames, or on a `Sales`.

Table libraries are imported only for input that comes from one.
"""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from eb_jax.core.arrays import ArrayLike, Frame, Named
from eb_jax.core.audience import items_called
from eb_jax.core.labels import is_a, is_frame, warn_of_mixed_order
from eb_jax.history import fitting
from eb_jax.history.model import HistoryFit
from eb_jax.methods.protocol import Method
from eb_jax.studies import backtest as backtests
from eb_jax.workflow.codes import by_code_or_position

if TYPE_CHECKING:
    from eb_jax.workflow.arguments import PerItem, SalesLike

History: TypeAlias = Annotated[ArrayLike, "items periods"]


def fit_history(
    sales: "History | SalesLike",
    *,
    dates: Annotated[ArrayLike, "dates"] | None = None,
    attributes: Named | None = None,
    drivers: Named | None = None,
    sold_out: Annotated[ArrayLike, "items periods"] | Frame | None = None,
    max_iterations: int = 300,
) -> HistoryFit:
    """Learn from a catalogue what moves its demand, and how its items drift and sell in lumps.

    Args:
        sales: (items, periods) units sold, oldest period first: whole numbers, or NaN where an
            item was not observed. An item never observed is predicted as a new one. Or the result
            of `read_sales`, or a labelled pandas or polars frame, which brings its own dates.
        dates: The first day of each period, evenly spaced.
        attributes: (items,) labels or numbers by name, such as a department.
        drivers: (items, dates) or (dates,) numbers or labels by name, such as a promotion flag, a
            price or an event. NaN is unknown, and "" is no label. Entries past the last period of
            sales are what is planned; beyond them a driver takes its usual value.
        sold_out: (items, periods) flags: demand was at least the sales.
        max_iterations: The most rounds that learning may take.

    >>> import eb_jax as eb
    >>> nan = float("nan")
    >>> sales = [[5, 4, 6, 5, 4, 6], [5, 6, 0, 0, 0, 0], [nan, nan, nan, nan, 1, 0]]
    >>> demand = eb.fit_history(sales).predict(horizon=1)
    >>> eb.newsvendor(demand, revenue=1.0, cost=0.6).quantity
    array([4, 0, 0])
    """
    settings = dict(locals())
    del settings["sales"]
    if not is_labelled(sales):
        return fitting.fit_history(sales, **settings)
    from eb_jax.workflow.frames import unlabelled

    units, items, settings = unlabelled(sales, settings)
    warn_of_mixed_order(fit_history, (sales,), settings)
    with items_called(items):
        fit = fitting.fit_history(units, **settings)
    return fit if items is None else fit._labelled(items.tolist())


def backtest(
    sales: "History | SalesLike",
    holdout: int,
    *,
    revenue: "PerItem" = 1.0,
    cost: "PerItem" = 0.4,
    fixed_cost: "PerItem" = 0.0,
    horizon: int = 1,
    methods: Sequence[str | Method] = backtests.USUAL_METHODS,
    progress: Callable[[int, int], None] | None = None,
    dates: Annotated[ArrayLike, "dates"] | None = None,
    attributes: Named | None = None,
    drivers: Named | None = None,
    sold_out: Annotated[ArrayLike, "items periods"] | Frame | None = None,
) -> backtests.Backtest:
    """Refit, plan and sell, round by round, over the last periods of a history.

    Every round starts with empty shelves. An item counts in a round if all of the round's periods
    were observed.

    Args:
        sales: (items, periods), a labelled frame or a `Sales`, as for `fit_history`.
        holdout: How many of the last periods to replay, rounded down to whole rounds.
        revenue: Earned for each unit sold. Like both costs, one number or one per item; with
            labelled sales, also a column as for `plan`.
        cost: Paid for each unit stocked, sold or not.
        fixed_cost: Paid in each round in which an item is stocked.
        horizon: The periods that one round's stock must last.
        methods: "history" (or "auto"), "empirical" for each item's own past periods, or any method
            of `fit`, which is given totals and exposures.
        progress: Called with the fits done and the fits in all.
        dates: As for `fit_history`, like the next three; only "history" uses them.
        attributes: What items have in common.
        drivers: A round knows those of its own periods, as if they had been planned.
        sold_out: A round knows the flags of earlier periods. It is scored on the recorded sales.

    >>> import numpy as np, eb_jax as eb
    >>> sales = [[9, 8, 0, 0, 0, 0, 0, 0], [0, 0, 0, 1, 8, 9, 8, 9], [3, 2, 3, 3, 2, 3, 3, 2]]
    >>> result = eb.backtest(sales, holdout=2, methods=["history", "naive"])
    >>> result.origins, np.sign(result.table()["profit_difference"])
    (array([6, 7]), array([ 0., -1.]))
    """
    settings = dict(locals())
    del settings["sales"]
    if not is_labelled(sales):
        return backtests.backtest(sales, **settings)
    from eb_jax.workflow.comparing import backtest_sales
    from eb_jax.workflow.frames import as_sales, is_by_position, unlabelled

    prices = {name: settings.pop(name) for name in ("revenue", "cost", "fixed_cost")}
    if is_by_position(sales, prices):
        units, items, settings = unlabelled(sales, settings)
        prices = {name: by_code_or_position(name, price, items) for name, price in prices.items()}
        warn_of_mixed_order(backtest, (sales,), prices | settings)
        with items_called(items):
            return backtests.backtest(units, **prices, **settings)
    read = as_sales(sales, settings)
    return backtest_sales(read, prices, **unlabelled(read, settings)[2])


def is_labelled(sales: Any) -> bool:
    read = is_a(sales, "eb_jax.tables.sales", "Sales") or isinstance(sales, str | os.PathLike)
    indexed = is_a(sales, "pandas", "Series") and sales.index.nlevels > 1
    return read or indexed or is_frame(sales)
