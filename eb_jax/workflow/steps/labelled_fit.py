"""A history's fit as users get it. The model goes by position, so labels are matched here."""

import os
from typing import Annotated, Self

import numpy as np

from eb_jax.core.arrays import ArrayLike, Frame, Named
from eb_jax.core.audience import items_called
from eb_jax.core.covariates import Covariates
from eb_jax.core.labels import require_order
from eb_jax.distributions.demand import Demand
from eb_jax.history.model import HistoryFit
from eb_jax.workflow.steps.align import align_update, each_by_code
from eb_jax.workflow.steps.arguments import Amounts, History, SalesLike


class LabelledFit(HistoryFit, kw_only=True):
    """A `HistoryFit` whose methods also take what carries item codes or dates."""

    @classmethod
    def _of(cls, fit: HistoryFit, items: np.ndarray | None = None) -> Self:
        codes = fit.items if items is None else np.array(list(map(str, items)), object)
        return cls.unchecked(**vars(fit) | {"items": codes})

    def predict(self, horizon: Amounts = 1, start: Amounts = 0) -> Demand:
        times = {"horizon": horizon, "start": start}
        require_order(self.items, times)
        demand = super().predict(**each_by_code(times, self.items))
        # So that a call which takes it by position can refuse a Series in another order.
        return demand if self.items is None else demand.replace(_codes=self.items)

    def update(
        self,
        new_units: History | SalesLike | Amounts,
        *,
        drivers: Named | None = None,
        sold_out: Annotated[ArrayLike, "items *periods"] | Frame | None = None,
    ) -> Self:
        units, known = align_update(
            new_units,
            Covariates(drivers=drivers, sold_out=sold_out),
            self.items,
            self._forecaster.effects.calendar,
            int(self._periods),
        )
        with items_called(self.items):
            return self._of(
                super().update(units, drivers=known["drivers"], sold_out=known["sold_out"])
            )

    def save(self, path: str | os.PathLike[str]) -> None:
        HistoryFit.unchecked(**vars(self)).save(path)
