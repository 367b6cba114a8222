"""Spell the labels of pandas as a file would, so that one parser reads them all."""

import re
from typing import Any

import numpy as np

from eb_jax.core.labels import is_a
from eb_jax.tables.parse.dates import month_number

_MONTHS_IN = {"M": 1, "Q": 3, "Y": 12, "A": 12}
_WEEK_ENDS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
_TICKS = {"D": "D", "h": "h", "H": "h", "min": "m", "T": "m", "s": "s", "S": "s"}


def label_text(label: Any) -> str:
    if is_a(label, "pandas", "Period") and re.match(r"\d*[MQYA]", label.freqstr):
        return period_text(label.ordinal, label.freqstr)
    return str(label).removesuffix(" 00:00:00")


def period_text(ordinal: int, frequency: str) -> str:
    """A pandas Period, from how it is stored. A fiscal one is given by its first and last day.

    >>> period_text(204, "Q-DEC"), period_text(204, "Q-MAR")
    ('2021Q1', '2020-04-01/2020-06-30')
    """
    step, _, end = frequency.partition("-")
    kind = step.lstrip("0123456789")
    count = int(step.removesuffix(kind) or 1)
    if kind in _TICKS:
        return str(np.datetime64(ordinal, _TICKS[kind]))  # type: ignore[call-overload]
    if kind == "W":
        day = np.datetime64(7 * ordinal - 10 + _WEEK_ENDS.index(end or "SUN"), "D")
        return f"{day}/{day + 7 * count - 1}"
    if kind not in _MONTHS_IN:
        return f"period {ordinal} of frequency {frequency}"
    early = 12 - (month_number(end.lower()) or 12)
    month = np.datetime64(ordinal * _MONTHS_IN[kind] - early, "M")
    if not early and count == 1:
        year = 1970 + ordinal * _MONTHS_IN[kind] // 12
        return str({"M": month, "Q": f"{year}Q{ordinal % 4 + 1}"}.get(kind, year))
    return f"{month}-01/{(month + count * _MONTHS_IN[kind]).astype('datetime64[D]') - 1}"
