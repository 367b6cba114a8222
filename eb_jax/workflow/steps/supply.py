"""Read the terms of ordering, and say what was done about every value that could not be used."""

import re
from typing import Any

import numpy as np

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.decisions.ordering.terms import LONGEST_WAIT
from eb_jax.tables.names import as_words
from eb_jax.tables.options import refusal
from eb_jax.tables.parse.values import NUMBER
from eb_jax.tables.time.periods import MONTHS_IN, days_in
from eb_jax.tables.wording import quoted
from eb_jax.workflow.steps.inputs import Inputs

_DAYS = {"day": 1, "week": 7, "month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25}
_DAYS["working day"] = 7 / 5
_UNITS = ("period", "day", "week", "month")
_TIMES = {"lead_time": "The lead time", "review": "The review interval"}
_NEEDED = ("lead_time", "review", "holding_cost", "shortage_cost", "order_cost", "cost")
_USUAL = {"pack_size": 1, "min_order": 0, "min_service": 0, "min_fill_rate": 0}
_HARMLESS = dict.fromkeys(_NEEDED, 0) | _USUAL | {"review": 1, "holding_cost": 1}
# What a column's name may say, in the order in which it is searched.
_SPELLINGS = {
    "working day": r"(work(ing)?|business|week) ?days?|(arbeits|werk)tagen?|ouvres|habiles",
    "day": r"days?|(\b|liefer|kalender)tagen?|\b(dias|jours|giorni|dagen)|(?<= )d$|"
    r"planned deliv(ery)? time",
    "week": r"weeks?|wochen|\b(wks?|semanas|semaines|settimane|weken)",
    "month": r"months?|monaten?|\b(mths?|meses|mois|mesi|maanden)",
}
_SLACK = 0.05  # of a period, so that 31 days are one month


def take_units(given: dict[str, Any], lead_time_unit: str | None) -> dict[str, str | None]:
    """The units of the lead time and the review interval. Text such as "2w" is left a number."""
    unit = None if lead_time_unit is None else str(lead_time_unit).lower().removesuffix("s")
    if unit is not None and unit not in _UNITS:
        problem = f"must be one of {', '.join(_UNITS)}, but is {quoted(unit)}"
        raise refusal("lead_time_unit", problem)
    units: dict[str, str | None] = {"lead_time": unit, "review": None}
    pattern = rf"\s*({NUMBER})\s*(d|days?|w|weeks?|months?)\s*"
    for name in _TIMES:
        text = given.get(name)
        if isinstance(text, str) and (match := re.fullmatch(pattern, text, re.I)):
            own = next(each for each in _UNITS if each.startswith(match[2][0].lower()))
            if units[name] not in (None, own):
                problem = f"{arg(name)} is in {own}s, but {arg('lead_time_unit')} says {unit}s."
                raise InputError(problem, argument="lead_time_unit")
            given[name], units[name] = match[1], own
    return units


def usable_terms(
    inputs: Inputs,
    units: dict[str, str | None],
    fate: str,
    whole: bool = True,
    excused: np.ndarray | bool = False,
) -> tuple[dict[str, Any], np.ndarray]:
    """Arguments for `replenish`, and per item why it cannot be ordered, or None.

    Such an item gets terms under which nothing is ordered. If `whole`, times are rounded up to
    whole periods.
    """
    values = {n: v for n, v in inputs.values.items() if n in _HARMLESS}
    values |= {n: _in_periods(inputs, n, units[n], whole) for n in _TIMES if n in values}
    free = (values["holding_cost"] == 0) & (values["shortage_cost"] + values["order_cost"] > 0)
    lead_time = values["lead_time"]
    review = np.where(values["review"] > 0, values["review"], np.inf)
    faults = [
        ("holding_cost", "is zero, so no order would be large enough", free),
        ("lead_time", f"is over {LONGEST_WAIT:,} periods", lead_time > LONGEST_WAIT),
        ("review", "is too short for the lead time", lead_time > LONGEST_WAIT * review),
    ]
    reasons = inputs.unusable([name for name in _NEEDED if name in values], fate, faults, excused)
    usable = ~reasons.astype(bool)
    for name, usual in _USUAL.items():
        if name in values:
            absent = np.isnan(values[name]) | ((values[name] == 0) & (usual > 0))
            fault = f"{arg(name)} is missing{' or 0' * usual}"
            inputs.say_for(absent & usable, fault, f"taken as {usual}")
            values[name] = np.where(absent, usual, values[name])
    terms = {n: np.where(usable, v, _HARMLESS[n]) for n, v in values.items()}
    backorders = inputs.values.get("backorders", np.zeros(len(usable)))
    inputs.say_for(np.isnan(backorders), f"{arg('backorders')} is missing", "sales taken as lost")
    return terms | {"backorders": np.nan_to_num(backorders)}, reasons


def stock_on_hand(
    inputs: Inputs, backorders: np.ndarray, netted: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The stock, and per item a note on what was wrong with it, or None.

    If it is `netted` of what customers were promised, a negative figure is no mistake.
    """
    units, name = inputs.values["on_hand"], arg("on_hand")
    caveats = np.full(len(units), None, object)
    owed, wrong = (units < 0) & (backorders > 0), (units < 0) & (backorders == 0) & (not netted)
    hint = f". If it is owed to customers, give {arg('backorders')}"
    inputs.say_for(np.isnan(units), f"{name} is missing", "taken as 0")
    inputs.say_for(owed, f"{name} is negative", "taken as owed to customers")
    inputs.say_for(wrong, f"{name} is negative", "taken as 0" + hint)
    caveats[np.isnan(units)] = "no stock figure: taken as 0"
    caveats[owed] = "negative stock: taken as owed to customers"
    caveats[wrong] = "negative stock: taken as 0"
    units = np.where(wrong, 0, np.nan_to_num(units))
    inputs.say_for(units % 1 > 0, f"{name} is not a whole number", "rounded down")
    return np.floor(units), caveats


def _in_periods(inputs: Inputs, name: str, unit: str | None, rounding: bool) -> np.ndarray:
    """A lead time or a review interval, in periods."""
    time, called, period = inputs.values[name], inputs.called(name), inputs.sales.period or "period"
    named, why = _unit_named(inputs.given[name]), ""
    if named and (unit is None or (unit, named) == ("day", "working day")):
        unit, why = named, ", as its name says"
    if unit not in (None, "period", period):
        if period == "period":
            flag = f", with {arg('lead_time_unit', 'period')}" * (name == "lead_time")
            raise InputError(
                f"{called} is in {unit}s, but the sales do not say how long a period is. "
                f"Give it in periods{flag}.",
                argument=name,
            )
        time = time * _DAYS[unit] / (_DAYS.get(period) or days_in(period))
        inputs.say(f"{called} is in {unit}s{why}; converted to {period}s.")
    elif unit is None and (time > (name == "review")).any():
        low, high = np.nanmin(time[time >= 0]), np.nanmax(time)
        span = f"{low:g} to {high:g}" if high > low else f"{high:g}"
        span += f" {period}" if low == high == 1 else f" {period}s"
        how = arg("lead_time_unit", "day") if name == "lead_time" else arg(name, f"{high:g}days")
        hint = f" If it is in days, give {how}." * (period in _DAYS.keys() - {"day"})
        inputs.say(f"{called} is taken as {span}.{hint}")
    if not rounding:
        slack = _SLACK * min(1, _DAYS["month"] / _DAYS.get(period, 1)) * (period in MONTHS_IN)
        return np.where((np.abs(time - time.round()) <= slack) & (time > 0.5), time.round(), time)
    whole = np.maximum(np.ceil(time - _SLACK), (name == "review") & (time > 0)) + 0.0
    rounded = (time > 0) & (whole > time + _SLACK)
    inputs.say_for(rounded, f"{_TIMES[name]} ends within a {period}", "rounded up")
    return whole


def _unit_named(given: Any) -> str | None:
    """The unit in a column's name. Arithmetic on the column may have converted it already."""
    if not isinstance(given, str) or re.search(r"[*/]", given):
        return None
    words = as_words(given)
    return next((u for u, p in _SPELLINGS.items() if re.search(f"({p})(?![a-z])", words)), None)
