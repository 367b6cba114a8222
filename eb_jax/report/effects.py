"""Pictures of what a history fit learned: the calendar, the drivers and the sell-outs."""

import functools
import textwrap
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator

from eb_jax.core.errors import InputError
from eb_jax.core.precision import Array
from eb_jax.history.data.calendar import MONTHS
from eb_jax.history.model import HistoryFit
from eb_jax.report.axes import finish

CYCLES = {"weekday": "Weekday", "time of month": "Time of month", "time of year": "Time of year"}
TREND = "trend"
MOST_BARS = 10
_SMALLEST_EFFECT = 0.02
_MOST_MARKERS = 31
_PANEL_INCHES = (5.4, 3.4)


class Levels(NamedTuple):
    """Some rows of `fit.effects()`."""

    effect: Array
    level: Array
    factor: Array
    low: Array
    high: Array

    def is_flat(self) -> bool:
        return bool((np.abs(np.r_[self.low, self.high] - 1) < _SMALLEST_EFFECT).all())

    def take(self, rows: Array) -> "Levels":
        return Levels(*(column[rows] for column in self))


def cycles_and_drivers(fit: HistoryFit) -> tuple[dict[str, Levels], Levels]:
    """Each cycle of the calendar by its title; and the drivers and trend, the strongest first."""
    table = fit.effects()
    every = Levels(*(np.asarray(table[name]) for name in Levels._fields))
    names = every.effect.astype(str)
    cycles = {title: every.take(names == name) for name, title in CYCLES.items() if name in names}
    # Any long history is searched for a trend, so one that comes to nothing is no news.
    left_out = [*CYCLES, TREND] if every.take(names == TREND).is_flat() else [*CYCLES]
    drivers = every.take(~np.isin(names, left_out))
    strength = np.abs(np.log(drivers.factor.clip(1e-9)))
    return cycles, drivers.take(np.argsort(-strength, kind="stable"))


def heading(drivers: Levels) -> str:
    """What to call the rows that are no cycle."""
    trend = drivers.effect == TREND
    return "Trend" if trend.all() else "Drivers and trend" if trend.any() else "Drivers"


def largest_losses(fit: HistoryFit) -> Array:
    """The positions of the items that lost most to sell-outs."""
    return np.argsort(-fit.lost_sales, kind="stable")[: min(MOST_BARS, (fit.lost_sales > 0).sum())]


def effects(fit: HistoryFit, figure: FigureBase | None = None) -> FigureBase:
    """What moves demand: a panel for each cycle of the calendar, the drivers and the sell-outs.

    Factors are the median item's, with the range of eight items in ten. The panels fill `figure`,
    which may be a subfigure, or a new one; it is returned.

    >>> import eb_jax as eb
    >>> promo = np.arange(40) % 4 == 0
    >>> fit = eb.fit_history(np.tile(3 + 6 * promo, (20, 1)), drivers={"promo": promo})
    >>> eb.plots.effects(fit).axes[0].get_yticklabels()[0].get_text()
    'promo: on'
    """
    if not isinstance(fit, HistoryFit):
        raise InputError("fit must come from fit_history", argument="fit")
    if figure is not None and not isinstance(figure, FigureBase):
        problem = "figure must be a matplotlib figure or subfigure, since there are several panels"
        raise InputError(problem, argument="figure")
    panels = _panels(fit)
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    if figure is None:
        from matplotlib import pyplot  # it chooses a backend, which a caller may not want

        size = _PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows
        figure = pyplot.figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    for cell, (title, draw) in enumerate(panels.items()):
        draw(ax := figure.add_subplot(grid[cell]))
        ax.set_title(title, loc="left")
    return figure


def _panels(fit: HistoryFit) -> dict[str, Callable[[Axes], None]]:
    cycles, drivers = cycles_and_drivers(fit)
    panels: dict[str, Callable[[Axes], None]] = {
        title: functools.partial(cycle, levels) for title, levels in cycles.items()
    }
    if count := len(drivers.level):
        title = heading(drivers) + f": the {MOST_BARS} strongest of {count}" * (count > MOST_BARS)
        panels[title] = functools.partial(_lifts, drivers.take(np.arange(count)[:MOST_BARS]))
    if lost := fit.lost_sales.sum():
        panels[f"Lost to sell-outs: about {lost:,.0f} units"] = functools.partial(_losses, fit)
    return panels or {"No effects": _nothing}


def cycle(levels: Levels, ax: Axes) -> None:
    """One cycle's factors, broken where the shop is shut."""
    at, shut = np.arange(len(levels.level)), levels.high == 0
    factor, low, high = (np.where(shut, np.nan, x) for x in levels[2:])
    style = "o-" if at.size <= _MOST_MARKERS else "-"
    (line,) = ax.plot(at, factor, style, markersize=4, label="Median item")
    ax.fill_between(at, low, high, color=line.get_color(), alpha=0.16, lw=0, label="8 items in 10")
    if shut.any():
        floor = ax.get_xaxis_transform()
        ax.plot(at[shut], np.full(shut.sum(), 0.04), "x", c="0.3", transform=floor, label="Closed")
    ax.axhline(1, color="0.4", linewidth=0.8)
    # A scale that closed in on a flat line would make noise look like a pattern.
    bottom, top = min(np.nanmin(low), 0.8), max(np.nanmax(high), 1.2)
    ax.set_ylim(max(bottom - 0.05 * (top - bottom), 0), top + 0.22 * (top - bottom))
    ax.set_xticks(*_ticks(levels.level.tolist()))
    ax.yaxis.set_major_formatter(_times)
    finish(ax, "", "Demand, against the average")
    ax.legend(frameon=False, ncols=3, loc="upper center", columnspacing=1, borderaxespad=0)


def _ticks(names: list[str]) -> tuple[Array, Sequence[str]]:
    """The starts of the months, for names such as "4 Jan"; otherwise up to twelve of the names."""
    if names[0].endswith(" Jan"):
        return np.arange(12) * len(names) / 12 - 0.5, MONTHS
    step = 1 if len(names) <= 12 else -(-len(names) // 7)
    return np.arange(0, len(names), step), names[::step]


def _lifts(drivers: Levels, ax: Axes) -> None:
    at = np.arange(len(drivers.level))
    ax.barh(at, drivers.factor - 1, 0.6, left=1)
    ax.hlines(at, drivers.low, drivers.high, color="0.15", linewidth=1.2)
    for row, (factor, high) in enumerate(zip(drivers.factor, drivers.high, strict=True)):
        ax.text(max(high, 1), row, f"  \N{MULTIPLICATION SIGN}{factor:.2f}", va="center")
    ax.axvline(1, color="0.4", linewidth=0.8)
    bottom, top = min(drivers.low.min(), 0.9), max(drivers.high.max(), 1.2)
    ax.set_xlim(max(bottom - 0.05 * (top - bottom), 0), top + 0.22 * (top - bottom))
    ax.xaxis.set_major_formatter(_times)
    names = [f"{name}: {level}" for name, level in zip(drivers.effect, drivers.level, strict=True)]
    _name_bars(ax, names, "Demand, against the usual")


def _losses(fit: HistoryFit, ax: Axes) -> None:
    worst = largest_losses(fit)
    ax.barh(np.arange(worst.size), fit.lost_sales[worst], 0.6, color="C1")
    names = [f"item {at}" if fit.items is None else fit.items[at] for at in worst]
    _name_bars(ax, names, "Units, for the items that lost most")


def _name_bars(ax: Axes, names: list[str], across: str) -> None:
    short = [
        textwrap.fill(name, 26, max_lines=2, placeholder="\N{HORIZONTAL ELLIPSIS}")
        for name in names
    ]
    ax.set_yticks(range(len(names)), short, parse_math=False)  # a name may hold dollar signs
    spare = max(4 - len(names), 0) / 2
    ax.set_ylim(len(names) - 0.5 + spare, -0.5 - spare)
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5]))
    finish(ax, across, "").grid(False, axis="y")
    ax.grid(axis="x", color="0.92")


def _nothing(ax: Axes) -> None:
    text = "The fit has no cycle of the calendar, no driver, no trend and no sell-outs."
    ax.text(0.5, 0.5, textwrap.fill(text, 44), ha="center", va="center", color="0.3")
    ax.set_axis_off()


def _times(factor: float, _position: object = None) -> str:
    return f"\N{MULTIPLICATION SIGN}{factor:.4g}"
