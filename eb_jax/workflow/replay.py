"""`replay` as users call it: on arrays, on frames, on files or on a `Sales`."""

import functools
from collections.abc import Callable, Sequence
from typing import Annotated, Any

from eb_jax.core.arrays import ArrayLike, Frame, Named
from eb_jax.core.audience import audience, items_called
from eb_jax.core.covariates import Covariates, of_items
from eb_jax.core.labels import eager
from eb_jax.decisions.ordering.terms import GivenTerms, as_arrivals
from eb_jax.studies.replay import replay as study
from eb_jax.studies.replay.result import Replay
from eb_jax.tables.options import refusal
from eb_jax.workflow.steps.align import align_covariates, as_panel
from eb_jax.workflow.steps.arguments import History, PerItem, SalesLike, require_given
from eb_jax.workflow.steps.by_item import by_code, each_by_code
from eb_jax.workflow.steps.settings import Settings, takes_settings


@takes_settings
def replay(
    sales: History | SalesLike,
    holdout: int,
    *,
    lead_time: PerItem,
    holding_cost: PerItem,
    shortage_cost: PerItem,
    lead_time_unit: str | None = None,
    review: PerItem = 1,
    backorders: PerItem = False,
    order_cost: PerItem = 0.0,
    pack_size: PerItem = 1,
    min_order: PerItem = 0,
    min_service: PerItem | None = None,
    min_fill_rate: PerItem | None = None,
    on_hand: PerItem | None = None,
    arriving: Annotated[ArrayLike, "items k"] | None = None,
    cover: float = 1.0,
    curve: Sequence[float] = study.USUAL_CURVE,
    refit: int = study.USUAL_REFIT,
    dates: Annotated[ArrayLike, "dates"] | None = None,
    attributes: Named | None = None,
    drivers: Named | None = None,
    sold_out: Annotated[ArrayLike, "items periods"] | Frame | None = None,
    holidays: str | None = None,
    settings: Settings = None,
    progress: Callable[[int, int], None] | None = None,
) -> Replay:
    """What `replenish` would have cost over the last periods of a history, beside two plain rules.

    All start with the same stock, and carry their stock from period to period.
    An item is scored from the arrival of the first order, in the periods when it was observed. The
    arguments that are not listed here are those of `replenish` and of `fit_history`.

    Args:
        sales: (items, periods), a labelled frame or a `Sales`. With a `Sales`, a value for each
            item may name a column, such as "0.02*price".
        holdout: How many of the last periods to replay.
        lead_time_unit: As for `order`.
        on_hand: The stock at the start. By default, recent demand over lead time and review.
        arriving: What is on order at the start. By default, nothing.
        cover: The first rule's safety stock, in periods of recent demand.
        curve: Multiples of the shortage cost at which `replenish` is replayed again, for the curve
            of stock against service. Each takes as long as the replay itself.
        refit: The model is fitted afresh every so many periods, and updated in between.
        drivers: Those of coming periods count as planned, and so as known.
        settings: A settings file, which gives any argument that is left out.
        progress: Called with the periods done and the periods in all.

    >>> import numpy as np, eb_jax as eb
    >>> sales = np.random.default_rng(0).poisson(np.linspace(0.2, 6, 40)[:, None], (40, 30))
    >>> result = eb.replay(sales, 6, lead_time=1, holding_cost=0.2, shortage_cost=1.0, curve=[])
    >>> result.table()["policy"]
    ['replenish', 'periods of cover', 'safety stock']
    """
    terms = GivenTerms[PerItem](
        on_hand=on_hand,
        arriving=arriving,
        lead_time=lead_time,
        review=review,
        holding_cost=holding_cost,
        shortage_cost=shortage_cost,
        order_cost=order_cost,
        pack_size=pack_size,
        min_order=min_order,
        min_service=min_service,
        min_fill_rate=min_fill_rate,
        backorders=backorders,
    )
    known = Covariates(
        dates=dates, attributes=attributes, drivers=drivers, sold_out=sold_out, holidays=holidays
    )
    run = functools.partial(study.replay, holdout=holdout, cover=cover, curve=curve, refit=refit)
    if (panel := as_panel(sales := eager(sales), terms)) is not None:
        if lead_time_unit not in (None, "period"):
            problem = "needs sales from `read_sales`. Give the lead time in periods"
            raise refusal("lead_time_unit", problem)
        known = align_covariates(panel, known, sales)
        values = each_by_code(terms, panel.items, sales)
        with items_called(panel.items):
            return run(panel.units, values, known, progress=progress).replace(items=panel.items)
    from eb_jax.workflow.steps.inputs import gather_history
    from eb_jax.workflow.steps.supply import stock_on_hand, take_units, usable_terms

    given = {name: value for name, value in terms.items() if name != "arriving"}
    require_given(given, "lead_time", "holding_cost", "shortage_cost", "order_cost")
    units = take_units(given, lead_time_unit)
    inputs = gather_history(sales, given, known, "A replay")
    items = inputs.sales.items
    usable, reasons = usable_terms(inputs, units, "Left out")
    if "on_hand" in inputs.values:
        usable["on_hand"] = stock_on_hand(inputs, usable["backorders"])[0]
    usable["arriving"] = as_arrivals(by_code("arriving", arriving, items), len(items))
    kept = inputs.kept(reasons)
    if inputs.sales.sold_out is not None:
        inputs.say("Sales that sold out are replayed as the demand, which was at least that.")
    chosen: Any = {name: value[kept] for name, value in usable.items()}
    with inputs.naming(kept), audience().step("Replaying") as shown:
        history, known = inputs.sales.units[kept], of_items(inputs.covariates, kept)
        return run(history, chosen, known, progress=progress or shown).replace(items=items[kept])
