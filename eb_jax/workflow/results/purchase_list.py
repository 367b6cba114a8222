"""Orders that know their items, and can write and explain themselves."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from eb_jax.core.arrays import Columns, Floats, Ints
from eb_jax.core.batching import take
from eb_jax.decisions.ordering.purchase import Purchase
from eb_jax.decisions.ordering.terms import Terms
from eb_jax.tables.io.write import as_frame
from eb_jax.tables.wording import counted
from eb_jax.workflow.results.order_phrases import order_phrases
from eb_jax.workflow.results.result import Result, joined_notes
from eb_jax.workflow.steps.order_book import OrderBook

URGENT_RISK = 0.5
_CHANGES_SAID, _CHANGES_SHOWN, _SUPPLIERS_SAID = 3, 8, 10
_NO_SUPPLIER = "No supplier"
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

    def __init__(self, book: OrderBook, bought: Purchase, fit: Any, budget: float | None) -> None:
        super().__init__(book.inputs)
        offers, chosen, priced = book.offers, bought.offer, "cost" in book.inputs.given
        self.order, self.spend = bought.orders.order, bought.orders.spend if priced else None
        terms: Terms = take(offers.terms, chosen)
        self._terms = terms._asdict() | {"order_budget": budget}
        self._terms |= {"cost": offers.price[chosen]} if priced else {}
        self._bought, self._converged = bought, bool(fit.converged)
        kept = {name: cells.gather(chosen).to_list() for name, cells in book.kept.items()}
        self._sales = replace(self._sales, _kept=self._sales._kept | kept)
        self._planned = offers.usable[chosen] & ~book.replaced & ~book.unsold
        self._columns = _columns(book, bought, self._terms)
        self._suppliers = None if book.suppliers is None else _supplier_totals(book, bought)

        self._news: list[str] = []
        faults = book.faults[chosen]
        faults[book.ended | book.unsold], phrases = None, list(book.phrases)
        if self._sales.period is not None:
            self._news = fit._news(_CHANGES_SHOWN)
            phrases.append(fit._notes())
            if told := fit._news(_CHANGES_SAID):
                book.inputs.say("\n  ".join(["What changed:", *(f"{line}." for line in told)]))
        remarks = joined_notes(*phrases, *order_phrases(book, bought, terms))
        self._remarks = [fault or remark for fault, remark in zip(faults, remarks, strict=True)]
        book.inputs.say(*self._decided())

    def __repr__(self) -> str:
        return f"PurchaseList({self._share()} to order, {counted(self.order.sum(), 'unit')})"

    def _share(self) -> str:
        return f"{np.count_nonzero(self.order):,} of {counted(len(self), 'item')}"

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

        with self._page(path):
            write_orders(
                path,
                self._columns,
                self._sales,
                self._terms,
                planned=self._planned,
                notes=self._remarks,
                news=self._news,
                suppliers=self._suppliers,
                converged=self._converged,
                remarks=[*dict.fromkeys([*self.notes, *remarks])],
            )

    def _sheets(self) -> dict[str, Any]:
        """For each supplier with an order, its lines, and nothing that it should not see."""
        if self._suppliers is None:
            return {}
        shown = [name for name in ("order", "unit_cost", "order_value") if name in self._columns]
        lines = as_frame(self._sales._labelled({name: self._columns[name] for name in shown}))
        rows: dict[str, list[int]] = {}
        for at in np.flatnonzero(self.order).tolist():
            rows.setdefault(self._columns["supplier"][at] or _NO_SUPPLIER, []).append(at)
        return {name: lines[rows[name]] for name in sorted(rows)}

    def _with_gaps(self) -> dict[str, Any]:
        columns: dict[str, Any] = {}
        for name, values in self._columns.items():
            if name in ("status", "supplier"):
                columns[name] = values.tolist()
            elif name in _KNOWN or (there := self._planned & np.isfinite(values)).all():
                columns[name] = values
            else:
                columns[name] = np.ma.masked_array(values, ~there).tolist()
        return columns

    def _decided(self) -> list[str]:
        columns, budget = self._columns, self._terms["order_budget"]
        money = "" if self.spend is None else f" costing {self.spend:,.2f}"
        money += "" if budget is None else f", of a budget of {budget:,.2f}"
        lines = [f"Order {self._share()}: {counted(self.order.sum(), 'unit')}{money}."]
        if self._suppliers:
            totals = [_supplier_line(each, self.spend is not None) for each in self._suppliers]
            more = len(totals) - _SUPPLIERS_SAID
            lines[0] += "".join(f"\n  {line}" for line in totals[:_SUPPLIERS_SAID])
            lines[0] += f"\n  And {counted(more, 'more supplier')}." * (more > 0)
        wanted = self._bought.before_budget
        if cut := np.sum(wanted > self._bought.before_minimum):
            whole = f"{self._terms['cost'] @ wanted:,.2f}"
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


def _supplier_line(total: dict[str, Any], priced: bool) -> str:
    name = total["name"] or _NO_SUPPLIER
    if not total["units"]:
        return f"{name}: put off, for a minimum of {total['minimum']:,.2f}."
    money = f" for {total['value']:,.2f}" * priced
    return f"{name}: {counted(total['items'], 'item')}{money}."


def _columns(book: OrderBook, bought: Purchase, terms: dict[str, Any]) -> dict[str, np.ndarray]:
    orders, wanted = bought.orders, bought.before_budget > 0
    # An item that is not worth stocking may run out, and that is no cause for haste.
    stocked = wanted | (orders.order_up_to > 0)
    committed = terms["owed"] > 0
    urgent = ((orders.stockout_risk >= URGENT_RISK) & stocked) | committed
    statuses = {
        "discontinued": book.ended & (orders.order == 0),
        "not planned": ~book.offers.usable[bought.offer] & ~book.unsold,
        "urgent": urgent,
        "order": orders.order > 0,
        "deferred": wanted,
        "excess": orders.excess > 0,
        "not stocked": ~stocked & (orders.position <= 0),
    }
    front = {"order": orders.order}
    if book.suppliers is not None:
        front["supplier"] = np.array(book.suppliers, object)[book.offers.supplier[bought.offer]]
    if "cost" in terms:
        if book.suppliers is not None or len(book.offers.item) > len(wanted):
            front["unit_cost"] = terms["cost"]
        front["order_value"] = terms["cost"] * orders.order
    front["status"] = np.select(list(statuses.values()), list(statuses), "ok")
    lost = terms["shortage_cost"] * orders.short_before_arrival
    front["at_stake"] = orders.saving.clip(0) + lost * (urgent | wanted)
    front["on_hand"] = book.stock.on_hand.astype(int)
    front["on_order"] = book.stock.on_order.astype(int)
    lead_time = terms["lead_time"]
    front["lead_time"] = lead_time if (lead_time % 1).any() else lead_time.astype(int)
    return front | {name: values for name, values in orders.table().items() if name != "item"}


def _supplier_totals(book: OrderBook, bought: Purchase) -> list[dict[str, Any]]:
    """A row for each supplier that gets an order or has one put off, the largest first."""
    assert book.suppliers is not None
    supplier, price = book.offers.supplier[bought.offer], book.offers.price[bought.offer]
    order, alone = bought.orders.order, bought.before_minimum
    items, units, value, wanted = (
        np.bincount(supplier, amounts, len(book.suppliers))
        for amounts in (order > 0, order, price * order, alone)
    )
    columns: dict[str, Any] = {"name": book.suppliers, "minimum": book.minimum}
    columns |= {"items": items, "units": units, "value": value}
    shown = [at for at in np.lexsort((-units, -value)) if units[at] or wanted[at]]
    return [{name: cells[at] for name, cells in columns.items()} for at in shown]
