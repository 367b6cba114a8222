"""What every workflow starts from: the sales, and the per-item values that go with them."""

import numbers
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eb_jax.core.audience import PROGRAMMER, arg, audience, item_name, items_called
from eb_jax.core.checks import as_numbers, require_per_item
from eb_jax.core.covariates import Covariates
from eb_jax.core.errors import InputError, warn
from eb_jax.tables.assemble.columns import labels_per_item, per_item
from eb_jax.tables.assemble.fields import assemble
from eb_jax.tables.options import Source
from eb_jax.tables.parse.values import parse_sum
from eb_jax.tables.rows.matching import match
from eb_jax.tables.sales import Sales
from eb_jax.tables.wording import counted, listed, quoted
from eb_jax.workflow.steps.align import align_covariates, as_sales
from eb_jax.workflow.steps.arguments import check_holidays
from eb_jax.workflow.steps.by_item import by_code


@dataclass(frozen=True)
class Inputs:
    sales: Sales
    given: Mapping[str, Any]  # each per-item argument as the user gave it
    values: dict[str, np.ndarray]  # and as (items,) numbers, NaN where the files have none
    groups: list[str | None] | None
    covariates: Covariates  # from the files, and from beside them
    notes: list[str]  # all that the user has been told

    def say(self, *lines: str) -> None:
        for line in lines:
            self.notes.append(line)
            audience().tell(line)

    def say_for(self, items: np.ndarray, fault: str, remedy: str) -> None:
        """Say what was done about the marked items, if there are any."""
        if items.any():
            first = quoted(self.sales.items[items.argmax()])
            self.say(f"{fault} for {counted(items.sum(), 'item')} (first: {first}); {remedy}.")

    def say_unused(self) -> None:
        """For a call that fits no history model: what it was given in vain."""
        for name in filter(self.covariates.get, ("drivers", "holidays")):
            self.say(f"{arg(name)} has no effect: only the history model sees periods.")

    def called(self, argument: str) -> str:
        """An argument and what was given for it, such as `--cost '0.6*price'`."""
        given = self.given.get(argument)
        shown = isinstance(given, str | numbers.Real)
        return f"{arg(argument)} {quoted(given)}" if shown else arg(argument)

    @contextmanager
    def naming(self, items: np.ndarray | slice = slice(None)) -> Iterator[None]:
        """Messages about arrays of these items get the items' codes and the user's arguments."""
        with items_called(self.sales.items[items]):
            try:
                yield
            except InputError as error:
                # An error about an array starts with the name of its argument.
                name, _, rest = error.problem.partition(" ")
                if name != error.argument and error.item is None:
                    raise
                own = "demand" if name in ("counts", "sales") else name
                problem = f"{self.called(own)} {rest}" if name == error.argument else error.problem
                if error.item is not None:
                    problem += f" for {item_name(error.item)}"
                raise InputError(problem.rstrip(".") + ".", argument=error.argument) from None

    def stock(self, argument: str) -> np.ndarray:
        """Units held or due, where a missing or negative number is none."""
        units = self.values[argument]
        self.say_for(np.isnan(units), f"{arg(argument)} is missing", "taken as 0")
        self.say_for(units < 0, f"{arg(argument)} is negative", "taken as 0")
        return np.nan_to_num(units).clip(0)

    def unusable(
        self,
        needed: Sequence[str],
        fate: str,
        more: Sequence[tuple[str, str, np.ndarray]] = (),
        excused: np.ndarray | bool = False,
    ) -> np.ndarray:
        """Per item, why it cannot be planned, or None: so that one bad price does not stop all.

        Each of `needed` must be there and not negative. `more` has (argument, fault, mask).
        Nothing is said of the `excused` items, which were not to be planned anyway.
        """
        faults = [(name, "is missing", np.isnan(self.values[name])) for name in needed]
        faults += [(name, "is negative", self.values[name] < 0) for name in needed]
        reasons = np.full(len(self.sales), None, object)
        usable, lines = np.ones(len(self.sales), bool), []
        for name, fault, rows in [*faults, *more]:
            if len(rows := np.flatnonzero(rows & usable)):
                usable[rows] = False
                reasons[rows] = f"not planned: {name.replace('_', ' ')} {fault}"
                told = rows[~np.broadcast_to(excused, usable.shape)[rows]]
                if codes := list(dict.fromkeys(self.sales.items[told])):
                    items = f"{counted(len(codes), 'item')} ({listed(codes, 3)})"
                    lines.append(f"{self.called(name)} {fault}, for {items}.")
        if lines and not usable.any():
            raise InputError("No item can be planned. " + " ".join(lines))
        self.say(*(f"{fate}: {line}" for line in lines))
        return reasons

    def kept(self, reasons: np.ndarray) -> np.ndarray | slice:
        """The items with no reason to be left out of a study, which has no notes to say why."""
        if not reasons.astype(bool).any():
            return slice(None)
        if audience() is PROGRAMMER:
            warn(" ".join(self.notes))
        return np.flatnonzero(~reasons.astype(bool))

    def price_faults(self) -> list[tuple[str, str, np.ndarray]]:
        revenue, cost = self.values["revenue"], self.values["cost"]
        return [
            ("revenue", "is zero", (revenue == 0) & (revenue > 0).any()),
            ("cost", "is zero, so no quantity would be large enough", (cost == 0) & (revenue > 0)),
        ]


def gather(
    sales: Any,
    given: Mapping[str, Any],
    group: str | None = None,
    covariates: Covariates | None = None,
) -> Inputs:
    """Read `sales` unless it is a `Sales` already, look up the `given` values, and say how.

    A value is a number, text such as "0.6*price", (items,) numbers, or a dict or pandas Series
    by item code. None is left out. `group` names a column of labels.
    """
    check_holidays((covariates or {}).get("holidays"))
    given = {name: value for name, value in given.items() if value is not None}
    plain = {name: v for name, v in given.items() if isinstance(v, str | numbers.Real)}
    with audience().step("Reading"):
        sales = opened(sales, plain, [group] if group else [])
        notes = list(sales.notes)
        sources = [rows.noting(notes) for rows in sales._sources]
        values = per_item(plain, sources, len(sales))
        groups = None if group is None else labels_per_item(group, "group", sources, len(sales))
    values |= {n: _aligned(n, v, sales.items) for n, v in given.items() if n not in plain}
    notes = [sales.reading, *dict.fromkeys(notes)]
    audience().tell("\n  ".join(notes))
    labels = None if groups is None else groups.to_list()
    known = align_covariates(sales._panel(), covariates or {}, own=sales._covariates())
    return Inputs(sales._detached(), given, values, labels, known, notes)


def gather_history(sales: Any, given: Mapping[str, Any], known: Covariates, study: str) -> Inputs:
    """`gather`, for a study whose result has no notes. They start afresh, for `kept`."""
    read = sales if isinstance(sales, Source) else as_sales(sales, known.get("drivers"))
    inputs = gather(read, given, covariates=known)
    inputs.sales._require_history(study)
    return replace(inputs, notes=[])


def opened(sales: Any, given: Mapping[str, Any], labels: list[str]) -> Sales:
    """The sales, less the rows of a log that the revenue's column shows to be gifts."""
    if isinstance(sales, Sales):
        matched = sales._matched
    else:
        source = sales if isinstance(sales, Source) else Source.checked(sales)
        matched = match(source, given, labels)
    if matched is None:
        return sales
    price = None
    if matched.layout.date and isinstance(revenue := given.get("revenue"), str):
        price = parse_sum("revenue", revenue, [rows.table for rows in matched.sources])[0]
    if isinstance(sales, Sales) and not (price and price.column):
        return sales
    return Sales(**assemble(matched, price))


def _aligned(name: str, value: Any, items: np.ndarray) -> np.ndarray:
    """(items,) numbers, by label where there are labels, and otherwise by position."""
    array = as_numbers(name, by_code(name, value, items)).astype(float)
    require_per_item(name, array, items.shape)
    return np.broadcast_to(array, items.shape).copy()
