"""`replenish` as users call it: where the fit knows its items' codes, labels are heeded."""

from typing import Annotated

from eb_jax.core.arrays import ArrayLike
from eb_jax.decisions.ordering import replenish as deciding
from eb_jax.decisions.ordering.replenish import Orders
from eb_jax.decisions.ordering.terms import GivenTerms
from eb_jax.distributions.rates import Rates
from eb_jax.history.model import HistoryFit
from eb_jax.methods.result import Fit
from eb_jax.workflow.steps.arguments import Amounts
from eb_jax.workflow.steps.by_item import codes_of, each_by_code


def replenish(
    fit: HistoryFit | Fit | Rates,
    *,
    on_hand: Amounts,
    lead_time: Amounts,
    holding_cost: Amounts,
    shortage_cost: Amounts,
    arriving: Annotated[ArrayLike, "items k"] | None = None,
    review: Amounts = 1,
    backorders: Amounts = False,
    order_cost: Amounts = 0.0,
    pack_size: Amounts = 1,
    min_order: Amounts = 0,
    min_service: Amounts | None = None,
    min_fill_rate: Amounts | None = None,
    order_budget: float | None = None,
    cost: Amounts | None = None,
    periods_left: Amounts | None = None,
    counts: Annotated[ArrayLike, "items"] | None = None,
    exposure: Annotated[ArrayLike, "#items"] | None = None,
) -> Orders:
    """The order for each item with the least expected holding, shortage and ordering cost.

    In each period, deliveries reach the shelf, demand is met from it, and costs are charged on
    what is left or short. Arguments are one number or one per item, except where they say so.
    If the fit or `counts` has item codes, dicts and pandas objects are matched to them by label.

    Args:
        fit: From `fit_history`; from `fit`, with `counts`; or `fit.posterior(counts)`. With a fit
            of totals, a period is one unit of exposure.
        on_hand: Units on the shelf. With `backorders` it is negative where units are owed.
        lead_time: Whole periods. With 0 the order serves the coming period; with 2 it misses two.
        holding_cost: For a unit left at the end of a period.
        shortage_cost: For a lost sale or, with `backorders`, a unit owed at the end of a period.
        arriving: (items, k) units already ordered, due at the start of each of the next k periods.
        review: Periods until the next chance to order.
        backorders: Whether customers wait. If not, demand that finds no stock is lost.
        order_cost: Paid for each item of which anything is ordered.
        pack_size: Orders are multiples of this.
        min_order: An order is either nothing or at least this.
        min_service: A floor on `service_level`.
        min_fill_rate: A floor on `fill_rate`.
        order_budget: One number: the most that `cost * order` may add up to.
        cost: The buying price of a unit. It counts only against the budget.
        periods_left: Periods until the item is withdrawn, after which nothing is charged.
        counts: With a fit of totals, each item's sales, as for `Fit.predict`.
        exposure: With a fit of totals, the periods in which they were made.

    >>> import eb_jax as eb
    >>> rates = eb.fit([2, 60, 60], exposure=12, method="naive").posterior([2, 60, 60])
    >>> orders = eb.replenish(rates, on_hand=[1, 4, 4], arriving=[[0, 0], [5, 5], [5, 12]],
    ...                       lead_time=2, holding_cost=1.0, shortage_cost=9.0)
    >>> orders.order
    array([0, 5, 0])
    """
    terms = GivenTerms[Amounts](
        on_hand=on_hand,
        arriving=arriving,
        periods_left=periods_left,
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
    codes = fit.items if isinstance(fit, HistoryFit) else codes_of(counts)
    others = {"cost": cost, "counts": counts, "exposure": exposure}
    values = each_by_code({**others, **terms}, codes)
    aligned = {name: values.pop(name) for name in others}
    return deciding.replenish(fit, values, order_budget=order_budget, **aligned)
