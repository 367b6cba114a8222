"""The page's charts, each as the address of an SVG image that holds its own data."""

import base64
import io
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import MaxNLocator

from eb_jax.core.arrays import Bools, Floats, Ints
from eb_jax.core.precision import Array
from eb_jax.distributions.priors import Prior
from eb_jax.report.axes import OBSERVED, finish, label_bands, percent
from eb_jax.report.frequencies import band_labels, band_of, band_starts, share_below, upper_rate

_STYLE = {
    "axes.prop_cycle": cycler(color=["#1f5fa8", "#d9822b", "#3f9463", "#8a5fb0", "#6b7280"]),
    "axes.edgecolor": "#9aa3af",
    "font.size": 10.5,
    "svg.hashsalt": "eb_jax",  # otherwise random, and the same plan should give the same page
}
_MOST_BARS = 11


def picture(draw: Callable[..., Any], *arguments: Any) -> str:
    """What `draw(*arguments, ax=ax)` draws."""
    with matplotlib.style.context(["default", _STYLE]):
        figure = Figure(figsize=(5.2, 3.3), layout="constrained")
        draw(*arguments, ax=figure.subplots())
        figure.savefig(svg := io.BytesIO(), format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def stock_by_sales(counts: Ints, plan: Ints, naive: Ints, ax: Axes) -> None:
    """Units stocked by each plan, for items grouped by what they sold."""
    starts = band_starts(counts)
    band, positions = band_of(counts, starts), np.arange(starts.size)
    for shift, quantity, label in ((-0.2, plan, "This plan"), (0.2, naive, "Naive plan")):
        ax.bar(positions + shift, np.bincount(band, quantity, starts.size), 0.4, label=label)
    ax.margins(y=0.25)
    label_bands(ax, band_labels(starts))
    _count_ticks(ax)
    finish(ax, "Units that the item sold", "Units stocked, in all")


def demand_spread(mean: Floats, stocked: Bools, ax: Axes) -> None:
    """Items by their expected demand, and how many of them are stocked."""
    low, high = np.quantile(mean, [0.005, 0.995])
    steps = np.outer(10.0 ** np.arange(-3, 14), [1, 2, 5]).ravel()
    edges = steps[(steps > low) & (steps <= high)]
    if edges.size < 5:  # too narrow a range for steps that widen
        edges = MaxNLocator(13, steps=[1, 2, 5]).tick_values(0, high or 1.0)[1:-1]
    elif edges.size >= _MOST_BARS:
        edges = edges[::3] if edges.size > 1.5 * _MOST_BARS else edges[1 - _MOST_BARS :]
    names = [f"{edge:,.15g}" for edge in edges]
    between = [f"{a}\N{EN DASH}{b}" for a, b in itertools.pairwise(names)]
    band, positions = band_of(mean, np.r_[0, edges]), np.arange(edges.size + 1)
    held, rest = (np.bincount(band[rows], minlength=positions.size) for rows in (stocked, ~stocked))
    ax.bar(positions, held, label="Stocked")
    ax.bar(positions, rest, bottom=held, color=OBSERVED, label="Not stocked")
    ax.set_ylim(0, 1.25 * (held + rest).max())
    label_bands(ax, [f"< {names[0]}", *between, f"{names[-1]}+"])
    _count_ticks(ax)
    finish(ax, "Expected demand, in units", "Items")


def rate_spread(prior: Prior, ax: Axes) -> None:
    """A prior as a histogram, in which an atom or a narrow gamma does not dwarf the rest."""
    edges = np.asarray(MaxNLocator(20, steps=[1, 2, 5]).tick_values(0, upper_rate(prior)))
    shares = np.diff(np.r_[0, share_below(prior, edges[1:] * (1 - 1e-12))])
    ax.bar(edges[:-1], shares, edges[1], align="edge", edgecolor="white")
    ax.yaxis.set_major_formatter(percent)
    finish(ax, "Demand rate, in units a period", "Share of items")


def lead_so_far(names: Sequence[str], profits: Array, ax: Axes) -> None:
    """The first method's running lead over each other; `profits` is (methods, rounds)."""
    for name, profit in zip(names[1:], profits[1:], strict=True):
        lead = np.r_[0, np.cumsum(profits[0] - profit)]
        ax.plot(lead, "o-", markersize=4, label=f"over {name.lower()}")
    ax.axhline(0, color="0.4", linewidth=0.8)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(lambda amount, _: f"{amount:,.12g}")
    finish(ax, "Round", f"{names[0]}'s lead in profit")


def _count_ticks(ax: Axes) -> None:
    ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5], integer=True))
    ax.yaxis.set_major_formatter("{x:,.0f}")
