"""Read the terms of ordering, and say what was done about every value that could not be used."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.decisions.ordering.terms import LONGEST_WAIT
from eb_jax.tables.values import NUMBER
from eb_jax.tables.wording import counted, quoted
from eb_jax.workflow.inputs import Inputs

DAYS = {"day": 1, "week": 7, "month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25}
_UNITS = ("period", "day", "week", "month")
_NEEDED = ("lead_time", "review", "holding_cost", "shortage_cost", "order_cost", "cost")
_USUAL = {"pack_size": 1, "min_order": 0, "min_service": 0, "min_fill_rate": 0}
_HARMLESS = dict.fromkeys(_NEEDED, 0) | _USUAL | {"review": 1, "holding_cost": 1}
_SLACK = 0.05  # of a period, so that 31 days are one month


def without_unit(lead_time: Any, unit: str | None) -> tuple[Any, str | None]:
    """Take the unit from text such as "10 days" or "2w"."""
    unit = None if unit is None else str(unit).lower().removesuffix("s")
    if unit is not None and unit not in _UNITS:
        problem = f"must be one of {', '.join(_UNITS)}, but is {quoted(unit)}."
        raise InputError(f"{arg('lead_time_unit')} {problem}", argument="lead_time_unit")
    pattern = rf"\s*({NUMBER})\s*(d|days?|w|weeks?|months?)\s*"
    if not isinstance(lead_time, str) or not (match := re.fullmatch(pattern, lead_time, re.I)):
        return lead_time, unit
    own = next(name for name in _UNITS if name.startswith(match[2][0].lower()))
    if unit not in (None, own):
        problem = f"{arg('lead_time')} is in {own}s, but {arg('lead_time_unit')} says {unit}s."
        raise InputError(problem, argument="lead_time_unit")
    return match[1], own


def require_given(given: Mapping[str, Any], *names: str) -> None:
    for name in names:
        if given[name] is None:
            raise InputError(f"{arg(name)} must be a number or a column, not None.", argument=name)


def usable_terms(inputs: Inputs, unit: str | None, fate: str) -> tuple[dict[str, Any], np.ndarray]:
    """Arguments for `replenish`, and per item why it cannot be ordered, or None.

    Such an item gets terms under which nothing is ordered.
    """
    values = {n: v for n, v in inputs.values.items() if n in _HARMLESS}
    values["lead_time"] = _in_periods(inputs, unit)
    free = (values["holding_cost"] == 0) & (values["shortage_cost"] + values["order_cost"] > 0)
    faults = [
        ("holding_cost", "is zero, so no order would be large enough", free),
        ("lead_time", f"is over {LONGEST_WAIT:,} periods", values["lead_time"] > LONGEST_WAIT),
    ]
    reasons = inputs.unusable([name for name in _NEEDED if name in values], fate, faults)
    usable = ~reasons.astype(bool)
    for name, usual in _USUAL.items():
        if name in values:
            absent = np.isnan(values[name]) | ((values[name] == 0) & (usual > 0))
            tell(
                inputs,
                absent & usable,
                f"{arg(name)} is missing{' or 0' * usual}",
                f"taken as {usual}",
            )
            values[name] = np.where(absent, usual, values[name])
    return {n: np.where(usable, v, _HARMLESS[n]) for n, v in values.items()}, reasons


def tell(inputs: Inputs, items: np.ndarray, fault: str, remedy: str) -> None:
    """Say what was done about the marked items, if there are any."""
    if items.any():
        first = quoted(inputs.sales.items[items.argmax()])
        inputs.say(f"{fault} for {counted(items.sum(), 'item')} (first: {first}); {remedy}.")


def _in_periods(inputs: Inputs, unit: str | None) -> np.ndarray:
    lead_time, given = inputs.values["lead_time"], inputs.given["lead_time"]
    period = inputs.sales.period or "period"
    why = ""
    if unit is None and isinstance(given, str) and not re.search(r"[*/]", given):
        named = re.search(r"(day|week|month)s?(?![a-z])", given, re.I)
        unit, why = (named[1].lower(), ", as its name says") if named else (None, "")
    if unit not in (None, "period", period):
        if (length := _days_in(period)) is None:
            raise InputError(
                f"{inputs.called('lead_time')} is in {unit}s, but the sales do not say how long a "
                f"period is. Give it in periods, with {arg('lead_time_unit', 'period')}.",
                argument="lead_time",
            )
        lead_time = lead_time * DAYS[unit] / length
        inputs.say(f"{inputs.called('lead_time')} is in {unit}s{why}; converted to {period}s.")
    elif unit is None and lead_time[lead_time > 0].size:
        low, high = np.nanmin(lead_time[lead_time >= 0]), np.nanmax(lead_time)
        span = f"{low:g} to {high:g} {period}s" if high > low else counted(np.ceil(high), period)
        hint = f" If it is in days, give {arg('lead_time_unit', 'day')}." * (
            period in DAYS.keys() - {"day"}
        )
        inputs.say(f"{inputs.called('lead_time')} is taken as {span}.{hint}")
    whole = np.ceil(lead_time - _SLACK) + 0.0
    tell(inputs, whole > lead_time + _SLACK, f"The lead time ends within a {period}", "rounded up")
    return whole


def _days_in(period: str) -> float | None:
    if match := re.fullmatch(r"(\d+)[- ]?(day|week)s?( period)?", period):
        return int(match[1]) * DAYS[match[2]]
    return DAYS.get(period)
