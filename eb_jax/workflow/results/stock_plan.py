"""A plan that knows its items, and can write and explain itself."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from eb_jax.core.arrays import Columns
from eb_jax.core.audience import audience
from eb_jax.core.errors import InputError
from eb_jax.decisions.newsvendor import Plan
from eb_jax.tables.wording import counted
from eb_jax.workflow.results.result import Result
from eb_jax.workflow.steps.fitting import Prediction
from eb_jax.workflow.steps.inputs import Inputs

if TYPE_CHECKING:
    from eb_jax.studies.backtest import Backtest

PRICES = ("revenue", "cost", "fixed_cost")
REPORT_ORIGINS = 4


class StockPlan(Result):
    """What `plan` decided.

    Attributes:
        items: (items,) the codes.
        quantity, expected_profit, service_level, fill_rate, order: As in a `Plan`, and so are the
            totals `spend`, `upper_bound` and `service_cost`.
        demand: Each item's `Demand` over the horizon.
        notes: How the files were read and what was decided, as the command says it.
    """

    def __init__(
        self,
        inputs: Inputs,
        predicted: Prediction,
        plan: Plan,
        terms: dict[str, Any],
        horizon: np.ndarray,
        remarks: list[str | None],
    ) -> None:
        super().__init__(inputs)
        self.demand, self.quantity, self.order = predicted.demand, plan.quantity, plan.order
        self.expected_profit = plan.expected_profit
        self.service_level, self.fill_rate = plan.service_level, plan.fill_rate
        self.spend, self.upper_bound = plan.spend, plan.upper_bound
        self.service_cost = plan.service_cost
        self._predicted, self._plan = predicted, plan
        self._terms, self._horizon, self._remarks = terms, horizon, remarks

    def __repr__(self) -> str:
        return (
            f"StockPlan({np.count_nonzero(self.quantity):,} of {counted(len(self), 'item')} "
            f"stocked, {counted(self.quantity.sum(), 'unit')}, "
            f"expected profit {self.expected_profit.sum():,.2f})"
        )

    def table(self) -> Columns:
        """Columns with one row an item, as the command writes; see docs/planning/stock-plans.md."""
        columns: dict[str, Any] = {
            "demand": self._sales.counts,
            "expected_demand": self.demand.mean(),
            "quantity": self.quantity,
            "expected_profit": self.expected_profit,
            "service_level": self.service_level,
            "fill_rate": self.fill_rate,
        }
        if self.order is not None:
            held = self._terms.get("on_hand", np.zeros(len(self)))
            columns |= {"on_hand": held.astype(np.int64), "order": self.order}
        if self._inputs.groups is not None:
            columns["group"] = self._inputs.groups
        return self._sales._labelled(columns | {"note": self._remarks})

    def report(self, path: str | os.PathLike[str], remarks: Sequence[str] = ()) -> None:
        """Write a self-contained page. For a history it has a back-test, which fits again.

        Args:
            path: Ends in .html.
            remarks: Lines for the foot of the page, after the notes.
        """
        from eb_jax.report.fans import LONGEST_FAN
        from eb_jax.report.page import write_report

        sales, fits = self._sales, self._predicted.fits
        page, replayed = self._page(path), self._backtest()
        with self._inputs.naming(), page:
            write_report(
                path,
                self._plan,
                self.demand,
                fits,
                sales.units,
                terms=self._terms,
                exposure=sales.exposure,
                horizon=self._horizon,
                period=sales.period or "period",
                items=sales.items.tolist(),
                notes=self._remarks,
                backtest=replayed,
                remarks=[*dict.fromkeys([*self.notes, *remarks])],
                columns=sales._kept,
                periods=sales.periods + sales._future(LONGEST_FAN),
                sold_out=sales.sold_out,
            )

    def _backtest(self) -> "Backtest | None":
        """Over the last third of a history at most, at the typical horizon."""
        from eb_jax.studies.backtest import backtest

        sales = self._sales
        if sales.period is None:
            return None
        third = len(sales.periods) // 3
        horizon = min(max(1, round(np.median(self._horizon))), third)
        try:
            if not horizon:
                raise InputError("it needs at least 3 periods")
            with audience().step("Back-testing") as progress:
                return backtest(
                    sales.units,
                    covariates=self._inputs.covariates,
                    holdout=horizon * min(REPORT_ORIGINS, third // horizon),
                    horizon=horizon,
                    methods=tuple(dict.fromkeys([self._predicted.method, "naive", "empirical"])),
                    progress=progress,
                    **{name: self._terms[name] for name in PRICES},
                )
        except InputError as error:
            self._inputs.say(f"The report has no back-test: {error}.")
            return None
