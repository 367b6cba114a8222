"""Fit the model that suits some sales, to all of the items or to each group that differs.

What a plan of totals does not need is imported where it is used: that saves a second.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from eb_jax.core.audience import arg, audience
from eb_jax.core.covariates import of_items
from eb_jax.distributions.demand import Demand
from eb_jax.methods.fitting import fit
from eb_jax.methods.protocol import Method
from eb_jax.workflow.steps.inputs import Inputs

if TYPE_CHECKING:
    from eb_jax.workflow.steps.labelled_fit import LabelledFit


class Prediction(NamedTuple):
    demand: Demand
    method: str | Method
    fits: dict[str | None, tuple[Any, np.ndarray]]  # label -> a fit and its items' positions

    def changes(self) -> np.ndarray:
        """(items,) each one's last change in words, or None, from the fit that planned it."""
        phrases = np.full(len(self.demand), None, object)
        for fitted, items in self.fits.values() if self.method == "history" else ():
            phrases[items] = fitted._notes()
        return phrases


def fitted_history(inputs: Inputs, items: np.ndarray | slice = slice(None)) -> "LabelledFit":
    """The history model of some items, with all that the files say about them."""
    from eb_jax.history.fitting import fit_history
    from eb_jax.workflow.steps.labelled_fit import LabelledFit

    sales = inputs.sales
    with inputs.naming(items), audience().step("Fitting"):
        fitted = fit_history(sales.units[items], **of_items(inputs.covariates, items))
    return LabelledFit._of(fitted, sales.items[items])


def about_totals(inputs: Inputs, items: np.ndarray | slice = slice(None)) -> dict[str, Any]:
    """An item that sold out in any period sold less in all than was demanded."""
    known = of_items(inputs.covariates, items)
    if (flags := known["sold_out"]) is not None and inputs.sales.period is not None:
        flags = flags.any(axis=1)
    about = {"attributes": known["attributes"], "sold_out": flags}
    return {name: value for name, value in about.items() if value is not None}


def predict_demand(inputs: Inputs, method: str | Method, horizon: np.ndarray) -> Prediction:
    """Each item's demand over its horizon. For a history, "auto" is the history model."""
    sales, groups = inputs.sales, inputs.groups
    if method == "history":
        sales._require_history(arg("method", "history"))
    method = "history" if method == "auto" and sales.period is not None else method
    if method != "history":
        inputs.say_unused()
    fits = []

    def predict(positions: np.ndarray) -> Demand:
        items = slice(None) if len(positions) == len(sales) else positions  # a slice is no copy
        fitted: Any
        with inputs.naming(items):
            if method == "history":
                fitted = fitted_history(inputs, items)
                demand = fitted.predict(horizon=horizon[items])
            else:
                counts, exposure = sales.counts[items], sales.exposure[items]
                about = about_totals(inputs, items)
                with audience().step("Fitting"):
                    fitted = fit(counts, exposure, method, **about)
                    demand = fitted.predict(counts, horizon[items], exposure, **about)
        fits.append((fitted, positions))
        return demand

    if groups is None:
        return Prediction(predict(np.arange(len(sales))), method, {None: fits[0]})
    from eb_jax.studies.grouping.pooling import pool_or_split

    with inputs.naming(), audience().step("Comparing groups") as progress:
        grouping = pool_or_split(sales.counts, groups, sales.exposure, progress=progress)
    inputs.say(grouping.summary())
    demand = grouping.combine(predict)

    def label(items: np.ndarray) -> str | None:
        if len(items) == len(sales):
            return "(all items)" if len(fits) > 1 else None
        return groups[items[0]] if grouping.split[items[0]] else "(pooled)"

    return Prediction(demand, method, {label(items): (part, items) for part, items in fits})
