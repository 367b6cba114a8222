"""A forecast that knows its items and periods."""

import numpy as np

from eb_jax.core.arrays import Columns
from eb_jax.history.model import HistoryFit
from eb_jax.methods.result import Fit
from eb_jax.studies.by_period import ByPeriod
from eb_jax.tables.wording import counted
from eb_jax.workflow.results.result import Result
from eb_jax.workflow.steps.inputs import Inputs


class DemandForecast(Result):
    """What `forecast` expects.

    Attributes:
        items: (items,) the codes.
        periods: (periods,) their dates as text; for undated sales "+1", "+2" and so on.
        mean: (items, periods) expected demand.
        quantiles: For each chance that was asked for, (items, periods) units.
        fit: The `HistoryFit`; for totals, the `Fit`.
        notes: How the files were read and what was forecast, as the command says it.
    """

    def __init__(
        self, inputs: Inputs, fit: HistoryFit | Fit, probabilities: np.ndarray, found: ByPeriod
    ) -> None:
        super().__init__(inputs)
        self.fit, self.mean = fit, found.mean
        self.periods = inputs.sales._future(found.mean.shape[1])
        self.quantiles = dict(zip(probabilities.tolist(), found.quantiles, strict=True))

    def __repr__(self) -> str:
        return f"DemandForecast({self._in_brief()})"

    def table(self) -> Columns:
        """Columns with one row an item and period, as the command writes them."""
        own = {"period": self.periods * len(self), "mean": self.mean.ravel()}
        own |= {f"q{chance}": units.ravel() for chance, units in self.quantiles.items()}
        return {
            name: cells if name in own else [cell for cell in cells for _ in self.periods]
            for name, cells in self._sales._labelled(own).items()
        }

    def _in_brief(self) -> str:
        span = counted(len(self.periods), self._sales.period or "period")
        span += "" if self._sales.dates is None else f" from {self.periods[0]}"
        return f"{counted(len(self), 'item')} x {span}, {self.mean.sum():,.1f} units expected"
