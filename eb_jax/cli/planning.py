"""Forecast, decide and describe: the steps of `eb-jax plan` once the file is read."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import eb_jax as eb
from eb_jax.cli.messages import naming
from eb_jax.cli.prices import unusable
from eb_jax.cli.terminal import deliver, saving, say, working
from eb_jax.core.errors import InputError
from eb_jax.tables.sales import Sales
from eb_jax.tables.wording import counted, quoted

REPORT_ORIGINS = 4


class Planning:
    """A plan for the sales. `given` holds the text of each per-item flag."""

    def __init__(
        self, sales: Sales, given: Mapping[str, str], method: str, limits: dict[str, float | None]
    ) -> None:
        self.sales, self.given = sales, given
        self.remarks = [sales.reading, *sales.notes]
        self.method = "history" if method == "auto" and sales.history is not None else method
        if self.method == "history" and sales.history is None:
            raise InputError("--method history needs sales by period, but the file has totals.")
        self.notes, lines = unusable(sales, given)
        for line in lines:
            self._say(f"Listed with quantity 0: {line}")
        self.usable = ~self.notes.astype(bool)
        self.notes[self.usable & (sales.exposure == 0)] = "new: no sales record"
        self.horizon = np.nan_to_num(sales.values["--horizon"]).clip(0)
        self.terms = self._terms(limits)
        self.fits: list[tuple[Any, np.ndarray]] = []
        with naming(sales.items, given):
            self.demand = self._forecast()
            with working("Deciding"):
                self.plan = eb.newsvendor(self.demand, **self.terms)
        self._summarise()

    def _say(self, text: str) -> None:
        self.remarks.append(text)
        say(text)

    def _terms(self, limits: dict[str, float | None]) -> dict[str, Any]:
        """The arguments of `newsvendor`. An item that cannot be planned is worth nothing."""
        terms: dict[str, Any] = {name: x for name, x in limits.items() if x is not None}
        for name in ("revenue", "cost", "fixed_cost"):
            value = self.sales.values["--" + name.replace("_", "-")]
            terms[name] = np.where(self.usable, value, 0.0)
        if "min_service" in terms and not self.usable.all():
            terms["min_service"] = terms["min_service"] * self.usable
        if (held := self.sales.values.get("--on-hand")) is not None:
            for fault, rows in {"missing": np.isnan(held), "negative": held < 0}.items():
                if rows.any():
                    first = quoted(self.sales.items[int(rows.argmax())])
                    items = counted(rows.sum(), "item")
                    self._say(f"--on-hand is {fault} for {items} (first: {first}); taken as 0.")
            terms["on_hand"] = np.nan_to_num(held).clip(0)
        return terms

    def _forecast(self) -> eb.Demand:
        sales, everything = self.sales, np.arange(len(self.sales.items))
        if sales.groups is None:
            return self._predict(everything)
        with working("Comparing groups") as progress:
            self.grouping = eb.pool_or_split(
                sales.counts, sales.groups.to_list(), sales.exposure, progress=progress
            )
        self._say(self.grouping.summary())
        return self.grouping.combine(self._predict)

    def _predict(self, items: np.ndarray) -> eb.Demand:
        """Fit some items alone, and predict them."""
        sales, horizon = self.sales, self.horizon[items]
        fit: Any
        with naming(sales.items.gather(items), self.given), working("Fitting"):
            if sales.history is not None and self.method == "history":
                whole = len(items) == len(sales.items)
                fit = eb.fit_history(sales.history.units if whole else sales.history.units[items])
                demand = fit.predict(horizon=horizon)
            else:
                counts, exposure = sales.counts[items], sales.exposure[items]
                fit = eb.fit(counts, exposure, self.method)
                demand = fit.predict(counts, horizon, exposure)
        self.fits.append((fit, items))
        return demand

    def _summarise(self) -> None:
        plan, terms, history = self.plan, self.terms, self.sales.history
        fit = self.fits[0][0]
        model = "the history model" if self.method == "history" else fit.method
        converged = all(fit.converged for fit, _ in self.fits)
        unit = "exposure unit" if history is None else history.unit
        span = f"{self.horizon[0]:g} {unit}{'' if self.horizon[0] == 1 else 's'}"
        if np.ptp(self.horizon):
            span = f"{quoted(self.given['--horizon'])} {unit}s"
        self._say(f"Fitted {model}{'' if converged else ' (NOT converged)'}; planning for {span}.")
        profit, quantity = plan.expected_profit.sum(), plan.quantity
        self._say(
            f"Stock {(quantity > 0).sum():,} of {counted(len(quantity), 'item')}: "
            f"{counted(quantity.sum(), 'unit')} costing {terms['cost'] @ quantity:,.2f}, "
            f"for an expected profit of {profit:,.2f}."
        )
        if (losing := self.usable & (terms["cost"] >= terms["revenue"])).any():
            self._say(f"Cost is at or above revenue for {counted(losing.sum(), 'item')}.")
        if plan.order is not None:
            self._say(
                f"Order {counted(plan.order.sum(), 'unit')} costing "
                f"{terms['cost'] @ plan.order:,.2f}, after the stock on hand."
            )
        if plan.spend is not None:
            self._say(
                f"Uses {plan.spend:,.2f} of the budget of "
                f"{terms.get('budget', terms.get('order_budget')):,.2f}. "
                f"Upper bound on the expected profit within it: {plan.upper_bound:,.2f}."
            )
        if "budget" in terms and "on_hand" in terms:
            self._say("--budget counts the stock on hand too; --order-budget caps only the order.")
        if plan.service_cost is not None:
            self._say(
                f"A service level of at least {100 * np.max(terms['min_service']):g}% for every "
                f"item costs {plan.service_cost:,.2f} of expected profit."
            )

    def deliver(self, output: Path | None) -> None:
        plan, sales = self.plan, self.sales
        columns = {
            "item": sales.items,
            "demand": sales.counts.astype(np.int64),
            "expected_demand": self.demand.mean(),
            "quantity": plan.quantity,
            "expected_profit": plan.expected_profit,
            "service_level": plan.service_level,
            "fill_rate": plan.fill_rate,
        }
        if plan.order is not None:
            columns |= {"on_hand": self.terms["on_hand"].astype(np.int64), "order": plan.order}
        if sales.groups is not None:
            columns["group"] = sales.groups
        table = pl.DataFrame(columns | {"note": pl.Series(self.notes.tolist(), dtype=pl.String)})
        brief = table.drop("note", "group", "on_hand", strict=False)
        deliver(table, output, brief.sort("expected_profit", descending=True, maintain_order=True))

    def write_report(self, path: Path, warnings: list[str]) -> None:
        sales, fit = self.sales, self.fits[0][0]
        if sales.groups is not None and len(self.fits) > 1:
            fit = {self._label(items): (part, items) for part, items in self.fits}
        backtest = self._backtest()
        with naming(sales.items, self.given), saving(path):
            eb.write_report(
                path,
                self.plan,
                self.demand,
                fit,
                sales.counts if sales.history is None else sales.history.units,
                terms=self.terms,
                exposure=sales.exposure,
                horizon=self.horizon,
                period="period" if sales.history is None else sales.history.unit,
                items=sales.items.to_list(),
                notes=self.notes.tolist(),
                backtest=backtest,
                remarks=[*self.remarks, *warnings],
            )

    def _label(self, items: np.ndarray) -> str:
        assert self.sales.groups is not None
        if len(items) == len(self.sales.items):
            return "(all items)"
        return self.sales.groups[int(items[0])] if self.grouping.split[items[0]] else "(pooled)"

    def _backtest(self) -> Any:
        """Over the last third of a history at most, at the typical horizon."""
        if self.sales.history is None:
            return None
        units = self.sales.history.units
        third = units.shape[1] // 3
        horizon = min(max(1, round(np.median(self.horizon))), third)
        try:
            if not horizon:
                raise InputError("it needs at least 3 periods")
            with working("Back-testing") as progress:
                return eb.backtest(
                    units,
                    holdout=horizon * min(REPORT_ORIGINS, third // horizon),
                    horizon=horizon,
                    methods=tuple(dict.fromkeys([self.method, "naive", "empirical"])),
                    progress=progress,
                    **{name: self.terms[name] for name in ("revenue", "cost", "fixed_cost")},
                )
        except InputError as error:
            self._say(f"The report has no back-test: {error}.")
            return None
