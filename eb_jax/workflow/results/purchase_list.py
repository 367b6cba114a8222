"""Orders that know their items, and can write and explain themselves."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from eb_jax.core.arrays import Columns, Floats, Ints
from eb_jax.core.audience import audience
from eb_jax.decisions.ordering.replenish import Orders
from eb_jax.tables.io.write import PAGE_SUFFIXES, check_output
from eb_jax.tables.wording import counted
from eb_jax.workflow.results.result import Result, joined_notes
from eb_jax.workflow.steps.inputs import Inputs

URGENT_RISK = 0.5
_CHANGES_SAID, _CHANGES_SHOWN = 3, 8
_KNOWN = ("order", "order_value", "status", "on_hand", "on_order", "position")


class PurchaseList(Result):
    """What `order` decided.

    Attributes:
        items: (items,) the codes.
        order: (items,) units to order; 0 for an item that could not be planned.
        spend: With `cost`, what they cost to buy.
        notes: How the files were read and what was decided, as the command says it.
    """

    order: Annotated[Ints, "items"]
    spend: Annotated[Floats, ""] | None

    def __init__(
        self,
        inputs: Inputs,
        orders: Orders,
        terms: dict[str, Any],
        reasons: np.ndarray,
        caveats: np.ndarray,
        fit: Any,
        other_files: list[Path],
    ) -> None:
        super().__init__(inputs)
        self.order, self.spend = orders.order, orders.spend
        self._terms, self._converged = terms, bool(fit.converged)
        self._paths += other_files
        self._planned = ~reasons.astype(bool)
        self._news: list[str] = []
        remarks = [np.where(self._planned, caveats, reasons)]
        if self._sales.period is not None:
            self._news = fit._news(_CHANGES_SHOWN)
            remarks.append(fit._notes())
            if told := fit._news(_CHANGES_SAID):
                inputs.say("\n  ".join(["What changed:", *(f"{line}." for line in told)]))
        self._remarks = joined_notes(*remarks)
        self._wanted = np.asarray(orders._before_budget)
        for at in np.flatnonzero(self._wanted > self.order):
            cut = f"cut from {self._wanted[at]:,} by the budget"
            self._remarks[at] = "; ".join(filter(None, [self._remarks[at], cut]))
        self._columns = _columns(orders, terms, self._planned)
        for line in self._decided():
            inputs.say(line)

    def __repr__(self) -> str:
        items = f"{np.count_nonzero(self.order):,} of {counted(len(self), 'item')}"
        return f"PurchaseList({items} to order, {counted(self.order.sum(), 'unit')})"

    def table(self) -> Columns:
        """Columns with one row an item, as the command writes them; see docs/planning/ordering.md.

        A figure that does not exist, such as any for an item that was not planned, is None.
        """
        return self._sales._labelled(self._with_gaps() | {"note": self._remarks})

    def report(self, path: str | os.PathLike[str], remarks: Sequence[str] = ()) -> None:
        """Write a self-contained page.

        Args:
            path: Ends in .html.
            remarks: Lines for the foot of the page, after the notes.
        """
        from eb_jax.report.ordering import write_orders

        check_output("path", Path(path), self._paths, PAGE_SUFFIXES)
        with audience().writing(Path(path)):
            write_orders(
                path,
                self._columns,
                self._sales,
                self._terms,
                notes=self._remarks,
                news=self._news,
                converged=self._converged,
                remarks=[*dict.fromkeys([*self.notes, *remarks])],
            )

    def _with_gaps(self) -> dict[str, Any]:
        columns: dict[str, Any] = {}
        for name, values in self._columns.items():
            if name == "status":
                columns[name] = values.tolist()
            elif name in _KNOWN or (there := self._planned & np.isfinite(values)).all():
                columns[name] = values
            else:
                columns[name] = np.ma.masked_array(values, ~there).tolist()
        return columns

    def _decided(self) -> list[str]:
        columns, budget = self._columns, self._terms["order_budget"]
        items = f"{np.count_nonzero(self.order):,} of {counted(len(self), 'item')}"
        money = "" if self.spend is None else f" costing {self.spend:,.2f}"
        money += "" if budget is None else f", of a budget of {budget:,.2f}"
        lines = [f"Order {items}: {counted(self.order.sum(), 'unit')}{money}."]
        if cut := np.sum(self._wanted > self.order):
            whole = f"{self._terms['cost'] @ self._wanted:,.2f}"
            lines.append(f"The budget cuts {counted(cut, 'order')}; uncut, all would cost {whole}.")
        if (urgent := columns["status"] == "urgent").any():
            lines.append(
                f"Urgent: {counted(urgent.sum(), 'item')} will probably run out before delivery; "
                f"{np.count_nonzero(self.order[urgent]):,} of them on this order."
            )
        if (excess := columns["status"] == "excess").any():
            units = counted(columns["excess"][excess].sum(), "unit")
            lines.append(f"Excess stock: {units}, in {counted(excess.sum(), 'item')}.")
        return lines + ["The model did NOT converge."] * (not self._converged)


def _columns(orders: Orders, terms: dict[str, Any], planned: np.ndarray) -> dict[str, np.ndarray]:
    figures = orders.table()
    wanted = np.asarray(orders._before_budget) > 0
    # An item that is not worth stocking may run out, and that is no cause for haste.
    stocked = wanted | (orders.order_up_to > 0)
    urgent = (orders.stockout_risk >= URGENT_RISK) & stocked
    statuses = {
        "not planned": ~planned,
        "urgent": urgent,
        "order": orders.order > 0,
        "deferred": wanted,
        "excess": orders.excess > 0,
        "not stocked": ~stocked & (orders.position <= 0),
    }
    status = np.select(list(statuses.values()), list(statuses), "ok")
    value = {"order_value": terms["cost"] * orders.order} if "cost" in terms else {}
    front = {"order": orders.order, **value, "status": status}
    lost = terms["shortage_cost"] * orders.short_before_arrival
    front["at_stake"] = orders.saving.clip(0) + lost * (urgent | wanted)
    front["on_hand"] = terms["on_hand"].astype(int)
    front["on_order"] = terms["arriving"].sum(axis=1).astype(int)
    front["lead_time"] = terms["lead_time"].astype(int)
    return front | {name: values for name, values in figures.items() if name != "item"}
