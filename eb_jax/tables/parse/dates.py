"""Read dates and the names of periods: 2025-03-14, 14/3/25, Mar 2025, 2025-W11, Q1 2025."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from eb_jax.core.audience import arg
from eb_jax.tables.limits import FIRST_YEAR, LAST_YEAR
from eb_jax.tables.options import DateOrder

# The time of day is dropped, and with it the zone: a sale belongs to the day written beside it.
TIME = r"(?i)(?:T|,?\s+|_)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[ap]\.?m\.?)?"
TIME += r"(?:\s*(?:Z|[A-Z]{2,3}T|UTC))?(?:\s*[+-]\d\d(?::?\d\d)?)?"
WEEKDAY = r"^(mon|tue|wed|thu|fri|sat|sun)(s|rs?|day|sday|nesday|rsday|urday)?\b"
# What systems write where there is no date: 9999-12-31, 01/01/1753.
_NO_YEAR = r"0000|0001|1753|1899|1900|1970|2[2-9]\d\d|[3-9]\d{3}"
NEVER = rf"^(({_NO_YEAR})[-/.]\d\d?[-/.]|\d\d?[-/.]\d\d?[-/.]({_NO_YEAR})\b)"
# English, German, French, Spanish, Italian, Dutch and Portuguese.
MONTHS = (
    "jan(uary|uar|v|vier|uari|eiro)?|ene(ro)?|gen(naio)?",
    "feb(ruary|ruar|rero|braio|ruari)?|fev(r|rier|ereiro)?",
    "mar(ch|z|s|zo|co)?|mrz|mrt|maart",
    "apr(il|ile)?|avr(il)?|abr(il)?",
    "may(o)?|mai(o)?|mag(gio)?|mei",
    "jun(e|i|io|ho)?|juin|giu(gno)?",
    "jul(y|i|io|ho)?|juil(let)?|lug(lio)?",
    "aug(ust|ustus)?|aout|ago(sto)?",
    "sep(t|tember|tembre|tiembre)?|set(tembre|embro)?",
    "o[ck]t(ober|obre|ubre)?|ott(obre)?|out(ubro)?",
    "nov(ember|embre|iembre|embro)?",
    "de[cz](ember|embre|embro)?|dic(iembre|embre)?",
)
# A text's shape: Y four digits, n one or two, M a month's name, and any other word as it is.
WEEK_SHAPES = re.compile(r"Y (w|wk|cw|kw|week) n|(w|wk|cw|kw|week) n Y")
QUARTER_SHAPES = re.compile(r"(fy )?Y (q|qtr) n|(q|qtr) n (fy )?[Yn]|n q [Yn]|fy n q n")


class Dates(NamedTuple):
    days: np.ndarray  # datetime64[D]; a period is given by its first day
    unit: str | None  # where the spelling tells how long each period is


class DateError(Exception):
    """A text is no date, or could be two."""

    def __init__(self, text: str, problem: str) -> None:
        self.text, self.problem = text, problem


class _Parts(NamedTuple):
    shape: str
    numbers: list[int]


@lru_cache(maxsize=1024)
def month_number(word: str) -> int | None:
    """
    >>> month_number("sept"), month_number("margin")
    (9, None)
    """
    return next((n for n, names in enumerate(MONTHS, 1) if re.fullmatch(names, word)), None)


def looks_like_date(text: str) -> bool:
    """Whether a text is a date in some order of day, month and year."""
    for order in ("dmy", "mdy", "ymd"):
        try:
            parse_dates([text], order)
        except DateError:
            continue
        return True
    return False


def spells_date(text: str) -> bool:
    """Without a telling name, a bare number could be anything."""
    return not re.fullmatch(r"[#\d,]*\.?\d*|.{,5}", text) and looks_like_date(text)


def parse_dates(texts: Sequence[str], order: DateOrder | None = None) -> Dates:
    """Dates read together so that 25/03/2025 settles what 03/04/2025 means.

    >>> parse_dates(["03/04/2025", "25/03/2025"]).days.astype(str).tolist()
    ['2025-04-03', '2025-03-25']
    """
    parts = {text: _split(text) for text in texts}
    unordered = {text: p for text, p in parts.items() if p.shape in ("n n Y", "n n n")}
    if unordered and order is None:
        order = _infer_order(unordered)
    # 202501 to 202552 are weeks, but one 202513 among months is a slip.
    weeks = sum(p.shape == "Y n" and p.numbers[1] > 12 for p in parts.values()) > 3
    days, units = [], set()
    for text in texts:
        shape, numbers = parts[text]
        day, unit = _checked(text, "Y w n" if weeks and shape == "Y n" else shape, numbers, order)
        days.append(day)
        units.add(unit)
        if len(units) > 1:
            raise DateError(text, f"names a period of another length than {texts[0]!r} does.")
    found = np.array(days, "datetime64[D]")
    short_years = all(p.shape in ("M n", "n M", "n n") for p in parts.values())
    steps = np.diff(np.unique(found)).astype(int)
    if short_years and len(steps) and steps.mean() > 100:  # Jan 06, Jan 13 are days, not years
        raise DateError(texts[0], "has no year. Write the dates with their years.")
    return Dates(found, units.pop() if units else None)


def _split(text: str) -> _Parts:
    if iso := re.fullmatch(r"(\d{4})-(\d\d)-(\d\d)", text, re.ASCII):  # the usual form, quickly
        return _Parts("Y n n", list(map(int, iso.groups())))
    text = unicodedata.normalize("NFKD", re.sub(TIME, " ", text)).casefold().strip()
    text = re.sub(rf"[\u0300-\u036f]|{WEEKDAY}|(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b", "", text)
    if span := re.fullmatch(r"(\d{4})-(\d\d)-01/(\d{4})-(\d\d)-(?:2[89]|3[01])", text):
        year, first, last_year, last = map(int, span.groups())
        if (months := 12 * (last_year - year) + last - first + 1) > 1:  # such as a fiscal year
            return _Parts("span", [year, first, months])
    text = re.sub(r"^(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d$", r"\1", text)  # a pandas week
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        return _Parts("serial", [int(text[:5])])
    if re.fullmatch(r"1\d{9}(\d{3}|\.\d+)?", text):
        return _Parts("epoch", [int(text[:10])])
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)?(t?\d{6}z?)?$", r"\1 \2 \3", text)
    shape, numbers = [], []
    for token in re.findall(r"[0-9]+|[a-z]+|[^\W\d_年月日]+", text):
        if token.isascii() and token.isdigit():
            shape.append({1: "n", 2: "n", 4: "Y"}.get(len(token), "?"))
            numbers.append(int(token[:9]))
        elif month := month_number(token):
            shape.append("M")
            numbers.append(month)
        else:
            shape.append("?" if token == "n" else token)
    return _Parts(" ".join(shape), numbers)


def _year(number: int) -> int:
    return number if number > 99 else number + (2000 if number < 70 else 1900)


def _first_day(shape: str, n: list[int], order: str | None) -> tuple[date, str | None]:
    if shape == "serial" and 20_000 < n[0] < 73_000:
        return date(1899, 12, 30) + timedelta(n[0]), None
    if shape == "epoch":
        return date(1970, 1, 1) + timedelta(seconds=n[0]), None
    if shape == "span" and n[2] in (3, 12):
        return date(n[0], n[1], 1), "quarter" if n[2] == 3 else "year"
    if shape == "n n Y" and order == "ymd":
        raise ValueError
    orders = {"Y n n": "ymd", "Y M n": "ymd", "n M Y": "dmy", "M n Y": "mdy", "M n n": "mdy"}
    orders |= {"n M n": "ymd" if order == "ymd" else "dmy"}
    orders |= dict.fromkeys(["n n Y", "n n n"], order or "dmy")
    if shape in orders:
        year, month, day = (n[orders[shape].index(letter)] for letter in "ymd")
        return date(year if "Y" in shape else _year(year), month, day), None
    if shape in ("Y n", "Y m n", "Y M", "n M") or (shape == "n n" and n[0] > 12):
        return date(_year(n[0]), n[1], 1), "month"
    if shape in ("n Y", "M Y", "M n", "n n"):
        return date(_year(n[1]), n[0], 1), "month"
    if WEEK_SHAPES.fullmatch(shape):
        return date.fromisocalendar(max(n), min(n), 1), "week"
    if QUARTER_SHAPES.fullmatch(shape):
        year, quarter = n if shape.startswith(("Y", "fy")) else n[::-1]
        return date(_year(year), 3 * quarter - 2, 1), "quarter"
    if shape in ("Y", "fy Y", "fy n"):
        return date(_year(n[0]), 1, 1), "year"
    raise ValueError


def _checked(text: str, shape: str, n: list[int], order: str | None) -> tuple[date, str | None]:
    try:
        day, unit = _first_day(shape, n, order)
    except ValueError:
        if WEEK_SHAPES.fullmatch(shape) and min(n) == 53:
            advice = "Name the weeks by their first days, or add its sales to the next week's."
            raise DateError(text, f"is no ISO week: {max(n)} has 52. {advice}") from None
        how = f" in the order {order}" if shape in ("n n Y", "n n n") else ""
        raise DateError(text, f"is not a date{how}. Write it like 2025-03-14.") from None
    if not FIRST_YEAR <= day.year <= LAST_YEAR:
        raise DateError(text, f"is outside the years {FIRST_YEAR} to {LAST_YEAR}. Correct it.")
    return day, unit


def _infer_order(parts: dict[str, _Parts]) -> DateOrder:
    readings: dict[DateOrder, list[date]] = {"dmy": [], "mdy": [], "ymd": []}
    for order, days in readings.items():
        for shape, numbers in parts.values():
            try:
                days.append(_first_day(shape, numbers, order)[0])
            except ValueError:
                continue
    most = max(map(len, readings.values()))
    fits = {order: days for order, days in readings.items() if len(days) == most}
    if "dmy" in fits and (most < len(parts) or all("." in text[:3] for text in parts)):
        return "dmy"  # nobody writes month.day.year; and a bad date is reported by the caller
    if len(fits) > 1:
        # Read wrongly, monthly or weekly dates over a year or more lose their even steps.
        even = {order: days for order, days in fits.items() if _evenly_spaced(days)}
        one_year = any(len({day.year for day in days}) == 1 for days in fits.values())
        firsts = any(all(day.day == 1 for day in days) for days in fits.values())
        fits = even if even and not (one_year and firsts) else fits
    if "ymd" in fits and len(fits) > 1 and _span(fits["ymd"]) > 5 * min(map(_span, fits.values())):
        del fits["ymd"]  # days taken for years scatter over decades
    if len({tuple(days) for days in fits.values()}) == 1:
        return next(iter(fits))
    first, second = list(fits.values())[:2]
    text = max(zip(parts, first, second, strict=False), key=lambda read: read[1] != read[2])[0]
    flags = " or ".join(arg("date_order", order) for order in fits)
    raise DateError(text, f"is ambiguous, and no other date shows which is the day. Give {flags}.")


def _span(days: list[date]) -> int:
    return (max(days) - min(days)).days


def _evenly_spaced(days: list[date]) -> bool:
    steps = np.diff(sorted({day.toordinal() for day in days}))
    return len(steps) > 11 and bool(np.ptp(steps) <= 3)
