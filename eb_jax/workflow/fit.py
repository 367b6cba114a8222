"""`fit_history` as users call it: on arrays, on frames, on files or on a `Sales`."""

from typing import Annotated

from eb_jax.core.arrays import ArrayLike, Frame, Named
from eb_jax.core.audience import items_called
from eb_jax.core.covariates import Covariates
from eb_jax.history import fitting
from eb_jax.workflow.steps.align import align_history
from eb_jax.workflow.steps.arguments import History, SalesLike
from eb_jax.workflow.steps.labelled_fit import LabelledFit


def fit_history(
    sales: History | SalesLike,
    *,
    dates: Annotated[ArrayLike, "dates"] | None = None,
    attributes: Named | None = None,
    drivers: Named | None = None,
    sold_out: Annotated[ArrayLike, "items periods"] | Frame | None = None,
    holidays: str | None = None,
    max_iterations: int = 300,
) -> LabelledFit:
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
        holidays: An ISO country code such as "DE", or a part of a country such as "DE-BY". Each of
            its public holidays, and the days or weeks beside it, gets an effect. Needs dates.
        max_iterations: The most rounds that learning may take.

    >>> import eb_jax as eb
    >>> nan = float("nan")
    >>> sales = [[5, 4, 6, 5, 4, 6], [5, 6, 0, 0, 0, 0], [nan, nan, nan, nan, 1, 0]]
    >>> demand = eb.fit_history(sales).predict(horizon=1)
    >>> eb.newsvendor(demand, revenue=1.0, cost=0.6).quantity
    array([4, 0, 0])
    """
    given = Covariates(dates=dates, attributes=attributes, drivers=drivers, sold_out=sold_out)
    panel, covariates = align_history(sales, given)
    with items_called(panel.items):
        fit = fitting.fit_history(
            panel.units, **covariates | Covariates(holidays=holidays), max_iterations=max_iterations
        )
    return LabelledFit._of(fit, panel.items)
