"""What the page says that the model learned, and what it says that the model cannot know."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eb_jax.core.precision import Array
from eb_jax.history.model import HistoryFit
from eb_jax.report import charts, effects

_MOST_LEVELS, _MOST_CHANGES = 20, 8


def learned(label: Any, fit: Any, positions: Array, names: Sequence[Any]) -> dict[str, Any] | None:
    """One fit's part of learned.html, if it has any. Names from files stay out of pictures."""
    if not isinstance(fit, HistoryFit):
        return None
    cycles, drivers = effects.cycles_and_drivers(fit)
    worst = effects.largest_losses(fit)
    found = {
        "cycles": {
            title: charts.picture(effects.cycle, levels)
            for title, levels in cycles.items()
            if not levels.is_flat()
        },
        "drivers": list(zip(*drivers, strict=True))[:_MOST_LEVELS],
        "losses": [(names[positions[at]], fit.lost_sales[at]) for at in worst],
    }
    totals = {"label": label, "levels": len(drivers.level), "lost": fit.lost_sales.sum()}
    totals["heading"] = effects.heading(drivers)
    return found | totals if any(found.values()) else None


def news(fits: Sequence[tuple[Any, Any, Array]], names: Sequence[Any]) -> list[str]:
    """What changed, for each (label, fit, positions), with the items called as on the page."""
    lines = []
    for label, fit, positions in fits:
        if isinstance(fit, HistoryFit):
            named = fit.replace(items=np.array([str(names[at]) for at in positions], object))
            group = "" if label is None else f"{label}: "
            lines += [group + line for line in named._news(_MOST_CHANGES)]
    return lines


def scope(fits: Sequence[Any], sold_out: Array | None) -> dict[str, str]:
    """What the fits allow for, and which of the usual worries none of them does, as phrases."""
    histories = [fit for fit in fits if isinstance(fit, HistoryFit)]
    names = dict.fromkeys(name for fit in histories for name in fit.effects()["effect"])
    own = [name for name in (*effects.CYCLES, effects.TREND) if name in names]
    drivers = [repr(str(name)) for name in names if name not in own]
    censored = sold_out is not None or any(fit.lost_sales.any() for fit in histories)
    known = [f"the {name}" for name in own] + drivers
    known += ["sales lost where an item was marked as sold out"] * censored
    worries = {
        "seasons": "time of year" in names,
        "promotions": bool(drivers),
        "sales lost while an item was out of stock": censored,
    }
    unknown = [worry for worry, met in worries.items() if not met]
    return {"known": _phrase(known, "and"), "unknown": _phrase(unknown, "or")}


def _phrase(parts: list[str], last: str) -> str:
    return f" {last} ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
