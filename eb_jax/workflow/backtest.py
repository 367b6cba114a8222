"""`backtest` as users call it: on arrays, on frames, on files or on a `Sales`."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated

from eb_jax.core.arrays import ArrayLike, Frame, Named
from eb_jax.core.audience import arg, audience, items_called
from eb_jax.core.covariates import Covariates, of_items
from eb_jax.core.errors import warn
from eb_jax.core.labels import eager
from eb_jax.methods.protocol import Method
from eb_jax.studies import backtest as backtests
from eb_jax.workflow.steps.align import align_covariates, as_panel
from eb_jax.workflow.steps.arguments import (
    History,
    PerItem,
    SalesLike,
    check_holidays,
    require_given,
)
from eb_jax.workflow.steps.by_item import each_by_code
from eb_jax.workflow.steps.settings import Settings, takes_settings


@takes_settings
def backtest(
    sales: History | SalesLike,
    holdout: int,
    *,
    revenue: PerItem = 1.0,
    cost: PerItem = 0.4,
    fixed_cost: PerItem = 0.0,
    horizon: int = 1,
    methods: Sequence[str | Method] = backtests.USUAL_METHODS,
    progress: Callable[[int, int], None] | None = None,
    dates: Annotated[ArrayLike, "dates"] | None = None,
    attributes: Named | None = None,
    drivers: Named | None = None,
    sold_out: Annotated[ArrayLike, "items periods"] | Frame | None = None,
    holidays: str | None = None,
    settings: Settings = None,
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
        methods: history (or "auto"), "empirical" for each item's own past periods, or any method
            of `fit`, which is given totals and exposures.
        progress: Called with the fits done and the fits in all.
        dates: As for `fit_history`, like the next three; only "history" uses them.
        attributes: What items have in common.
        drivers: A round knows those of its own periods, as if they had been planned.
        sold_out: A round knows the flags of earlier periods. It is scored on the recorded sales.
        holidays: As for `fit_history`.
        settings: A settings file, which gives any argument that is left out.

    >>> import numpy as np, eb_jax as eb
    >>> sales = [[9, 8, 0, 0, 0, 0, 0, 0], [0, 0, 0, 1, 8, 9, 8, 9], [3, 2, 3, 3, 2, 3, 3, 2]]
    >>> result = eb.backtest(sales, holdout=2, methods=["history", "naive"])
    >>> result.origins, np.sign(result.table()["profit_difference"])
    (array([6, 7]), array([ 0., -1.]))
    """
    prices = {"revenue": revenue, "cost": cost, "fixed_cost": fixed_cost}
    given = Covariates(
        dates=dates, attributes=attributes, drivers=drivers, sold_out=sold_out, holidays=holidays
    )
    asked = [methods] if isinstance(methods, str | Method) else methods
    if holidays is not None and not any(method in ("history", "auto") for method in asked):
        check_holidays(holidays)
        warn(f"{arg('holidays')} has no effect: only the history model sees periods.")
    study = partial(backtests.backtest, holdout=holdout, horizon=horizon, methods=methods)
    if (panel := as_panel(sales := eager(sales), prices)) is not None:
        known = align_covariates(panel, given, sales)
        values = each_by_code(prices, panel.items, sales)
        with items_called(panel.items):
            return study(panel.units, covariates=known, progress=progress, **values)
    from eb_jax.workflow.steps.inputs import gather_history

    require_given(prices, *prices)
    inputs = gather_history(sales, prices, given, "A back-test")
    kept = inputs.kept(inputs.unusable(list(prices), "Left out", inputs.price_faults()))
    values = {name: value[kept] for name, value in inputs.values.items()}
    with inputs.naming(kept), audience().step("Back-testing") as shown:
        units, known = inputs.sales.units[kept], of_items(inputs.covariates, kept)
        return study(units, covariates=known, progress=progress or shown, **values)
