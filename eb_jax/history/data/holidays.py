"""Public holidays, from the `holidays` package, as two drivers of labels.

One names the holiday. The other says only that it is one, so that what an item does on holidays at
large carries over to each of them.
"""

import difflib

import numpy as np

from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.core.precision import Array
from eb_jax.history.data.calendar import Calendar

NAMES = "holiday", "any holiday"
_YEARS_AHEAD = 20


def holiday_drivers(code: str | None, calendar: Calendar | None, periods: int) -> dict[str, Array]:
    """(1, dates) labels, for the history's periods and many years more.

    >>> days = Calendar(int(np.datetime64("2025-04-17").astype(int)), 1, 0)
    >>> holiday_drivers("DE", days, 3)["holiday"][0, :3].tolist()
    ['day before Good Friday', 'Good Friday', 'day after Good Friday']
    """
    if code is None:
        return {}
    if calendar is None:
        raise InputError(f"{arg('holidays')} needs sales with dates", argument="holidays")
    starts = calendar.dates(np.arange(periods + int(_YEARS_AHEAD * calendar.per_year) + 1))
    days, names = public_holidays(code, *(starts[[0, -1]].astype("M8[Y]").astype(int) + 1970))
    period: Array = np.searchsorted(starts, days, side="right") - 1
    # Where two fall in one period, the one that moves is named: the season holds the other.
    date = (days - days.astype("M8[M]")).astype(int)
    moves = np.array([np.ptp(date[names == name]) > 0 for name in names], bool)
    order = np.argsort(moves, kind="stable")
    named, kinds = np.full((2, len(starts) - 1), "", object)
    unit = "day" if calendar.days == 1 else "week"
    beside = [(-1, f"{unit} before "), (1, f"{unit} after ")] if calendar.days in (1, 7) else []
    for shift, prefix in [*beside, (0, "")]:
        for at, name in zip(period[order] + shift, names[order], strict=True):
            if 0 <= at < len(named) and 0 <= at - shift < len(named):
                named[at], kinds[at] = prefix + name, prefix.strip() or "on"
    return {name: x[None].astype(str) for name, x in zip(NAMES, (named, kinds), strict=True)}


def public_holidays(code: str, first: int, last: int) -> tuple[Array, Array]:
    import holidays  # it takes a tenth of a second

    known = holidays.list_supported_countries(include_aliases=True)
    country, _, part = str(code).strip().upper().replace("_", "-").partition("-")
    parts = {name.upper(): name for name in known.get(country, ())}
    if country not in known or (part and part not in parts):
        if country in known:
            hint = f"The parts of {country} are {', '.join(parts) or 'not listed'}."
        else:
            near = difflib.get_close_matches(country[:3], [x for x in known if len(x) == 2], 3, 0.7)
            hint = f"Did you mean {' or '.join(near)}?" if near else ""
        problem = "must be an ISO country code such as DE, or a part of a country such as DE-BY"
        raise InputError(
            f"{arg('holidays')} {problem}, not {code!r:.40}. {hint}".strip(), argument="holidays"
        )
    # One language, so that the names do not follow the machine's locale.
    entity = holidays.country_holidays(country)
    language = "en_US" if "en_US" in entity.supported_languages else entity.default_language
    years = range(first, last + 1)
    found = holidays.country_holidays(country, parts.get(part), years, language=language)
    days = sorted(found)
    return np.array(days, "M8[D]"), np.array([found.get_list(day)[0] for day in days], object)
