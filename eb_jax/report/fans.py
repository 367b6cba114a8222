"""The history and the forecast that each item of the page's list opens to."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eb_jax.core.errors import InputError
from eb_jax.core.precision import Array
from eb_jax.history.model import HistoryFit
from eb_jax.report.findings import PastSales
from eb_jax.studies.by_period import by_period

MOST_NUMBERS = 1_500_000  # about 4 MB of the page
LONGEST_FAN = 60
_CHANCES = np.array([0.05, 0.25, 0.75, 0.95])
_SHOWN = {"day": (112, 28), "week": (110, 13)}  # periods back and ahead, where there is room
_USUAL, _BRIEF = (48, 6), (24, 4)

Fits = Sequence[tuple[Any, Array]]  # each with the positions of its items


def fit_of_each(fits: Fits, sales: PastSales, mean: Array) -> Array:
    """Which history fit made each item's forecast `mean`, or -1: groups' fits may share items."""
    chosen, miss = np.full(len(mean), -1), np.full(len(mean), np.inf)
    for number, (fit, items) in enumerate(fits):
        if isinstance(fit, HistoryFit):  # a fit of totals does not tell the coming periods apart
            own = fit.predict(sales.horizon[items]).mean() if len(fits) > 1 else mean[items]
            off = np.abs(own - mean[items])
            nearer = off < miss[items]
            chosen[items[nearer]], miss[items[nearer]] = number, off[nearer]
    return chosen


def fans(
    fits: Fits,
    sales: PastSales,
    mean: Array,
    listed: Array,
    worth: Array,
    *,
    sold_out: Array | None,
    period: str,
    names: Sequence[str] | None,
) -> dict[str, Any]:
    """Data for fan.js. If the `listed` items do not all fit, those of most `worth` are kept."""
    assert sales.history is not None
    source, periods = fit_of_each(fits, sales, mean), sales.history.shape[1]
    for back, ahead in (_SHOWN.get(period, _USUAL), _BRIEF):
        back = min(back, periods)
        ahead = int(np.clip(np.ceil(sales.horizon.max()), ahead, LONGEST_FAN)) * (source.max() >= 0)
        if (room := MOST_NUMBERS // (back + (1 + _CHANCES.size) * ahead)) >= listed.size:
            break
    rows = np.sort(np.argsort(-worth[listed], kind="stable")[:room])
    items, past = listed[rows], sales.history[listed[rows], -back:]
    drawn: list[dict[str, Any]] = [
        {"sold": sold, "horizon": float(f"{horizon:.4g}")}
        for sold, horizon in zip(_whole(past), sales.horizon[items], strict=True)
    ]
    if sold_out is not None:
        for row, when in zip(*np.nonzero(sold_out[items, -back:]), strict=True):
            drawn[row].setdefault("out", []).append(int(when))
    for number, (fit, own) in enumerate(fits):
        if (mine := np.flatnonzero(source[items] == number)).size:
            inside = np.argsort(own)[np.searchsorted(np.sort(own), items[mine])]
            for row, forecast in zip(mine, _forecasts(fit, inside, ahead), strict=True):
                drawn[row] |= forecast
    return {
        "period": period,
        "names": _names(names, periods, back, ahead),
        "items": dict(zip(rows.tolist(), drawn, strict=True)),
    }


def _forecasts(fit: HistoryFit, items: Array, periods: int) -> list[dict[str, Any]]:
    means, quantiles = by_period(fit, periods, _CHANCES, items)
    columns = means.round(2), quantiles.swapaxes(0, 1), fit.lost_sales[items].round(1)
    return [
        {"mean": mean, "bands": bands} | ({"lost": lost} if lost else {})
        for mean, bands, lost in zip(*(column.tolist() for column in columns), strict=True)
    ]


def _whole(table: Array) -> list[list[int | None]]:
    return np.ma.masked_array(np.nan_to_num(table).astype(np.int64), np.isnan(table)).tolist()


def _names(given: Sequence[str] | None, periods: int, back: int, ahead: int) -> list[str]:
    """Of the periods shown. Those without one are counted from the end of the sales."""
    names = [f"\N{MINUS SIGN}{periods - at}" for at in range(periods)]
    names += [f"+{step + 1}" for step in range(ahead)]
    if given is not None:
        if len(given) < periods:
            problem = f"periods must name all {periods:,} periods of sales, not {len(given):,}"
            raise InputError(problem, argument="periods")
        names[: len(given)] = map(str, given)
    return names[periods - back : periods + ahead]
