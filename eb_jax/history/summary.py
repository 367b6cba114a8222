"""What a history fit learned, in a planner's terms."""

from collections.abc import Iterator

import numpy as np

from eb_jax.core.precision import Array
from eb_jax.history.catalogue.trend import Trend
from eb_jax.history.data.calendar import YEARLY, knot_names
from eb_jax.history.data.drivers import BESIDE_FORMS, PEER_FORMS, Driver
from eb_jax.history.data.terms import Term, rows
from eb_jax.history.effects.effects import Effects
from eb_jax.history.filter.dynamics import ENDED
from eb_jax.history.forecast.outlook import Outlook
from eb_jax.history.hyperparameters import HYPER

_SMALLEST_SHARE_SHOWN = 0.0005
_SMALLEST_EFFECT_SHOWN = 0.02
_SMALLEST_RANGE_SHOWN = 0.08
_DESCRIBED_ITEMS = 2000
_PRICE_CUT = 0.1
_MORE_PEERS = 0.25
_LEVELS_SHOWN = 7


def behaviours(outlook: Outlook, typical: Array, drift: Array) -> dict[str, Array]:
    """A row for each regime that some items are now in, commonest first."""
    weight, chance = outlook.weight + 1e-300, outlook.chance[0].copy()
    rate = outlook.mean[0] / chance * typical
    lumpiness = outlook.batching / rate + outlook.burstiness
    ended = weight[ENDED] + np.maximum(1 - weight.sum(axis=0), 0)
    chance[ENDED], weight[ENDED] = chance[ENDED] * weight[ENDED] / ended, ended

    def average(values: Array) -> Array:
        return (weight * values).sum(axis=1) / weight.sum(axis=1)

    mean = chance * rate
    chance_of_sale = -chance * np.expm1(-np.log1p(lumpiness * rate) / lumpiness)
    variance = mean * (1 + rate * (lumpiness + 1 - chance))
    # The steady gain of a filter whose level drifts by this much, in units of a period's noise.
    signal = average(drift / (1 / rate + lumpiness)) + 1e-12
    gain = 2 / (1 + np.sqrt(1 + 4 / signal))
    share = weight.mean(axis=1)
    columns = {
        "share_of_items": share,
        "units_per_period": average(mean),
        "chance_of_a_sale": average(chance_of_sale),
        "variance_over_mean": np.exp(average(np.log(variance / mean))),
        "half_life": np.log(0.5) / np.log1p(-gain),
        "ended": np.arange(len(share)) == ENDED,
    }
    shown = np.argsort(-share)[: np.sum(share >= _SMALLEST_SHARE_SHOWN)]
    return {name: column[shown] for name, column in columns.items()}


def describe_kinds(table: dict[str, Array], periods: int) -> list[str]:
    """One line for each row of `behaviours`."""
    lines = []
    for share, units, chance, lumps, half_life, ended in zip(*table.values(), strict=True):
        if ended:
            lines.append(f"{share:6.1%} have stopped selling, or have yet to start.")
            continue
        manner = "steadily" if lumps < 1.5 else "unevenly" if lumps < 4 else "in lumps"
        fading = (
            "old sales hardly fade"
            if half_life > max(2 * periods, 24)
            else f"a sale's weight halves in {half_life:.1f} periods"
        )
        lines.append(
            f"{share:6.1%} sell {manner} (variance {lumps:,.1f} x mean): {units:,.2f} units a "
            f"period, in {chance:.0%} of periods; {fading}."
        )
    return lines


def _shapes(effects: Effects, items: slice) -> Iterator[tuple[str, list[str], Array]]:
    """Each effect's name, its levels, and the items' (items or 1, levels) log factors at them."""
    yearly = []
    for source, coefficients, *_ in effects.parts:
        logs = rows(coefficients, items).astype(float)
        if isinstance(source, str) and source in YEARLY:
            yearly.append((source, logs))
        elif isinstance(source, str):
            yield source, *_cycle(effects, source, logs)
        elif isinstance(source, Trend):
            yield "trend", [f"over {source.stretch} periods"], logs * source.stretch
        elif source.form in PEER_FORMS:
            name = f"{source.name} across the {source.labels[0] or 'shop'}"
            own = "on" if source.form == PEER_FORMS[0] else "off"
            yield name, [f"{_MORE_PEERS:.0%} more, own {own}"], logs * _MORE_PEERS / source.scale
        elif source.form in BESIDE_FORMS:
            own = "on" if source.form == BESIDE_FORMS[0] else "off"
            yield (
                f"{source.name} in nearby periods",
                [f"one more, own {own}"],
                logs / 2 / HYPER.beside,
            )
        elif source.form == "price":
            lower = np.log1p(-_PRICE_CUT) / source.scale
            yield source.name, [f"{_PRICE_CUT:.0%} lower"], logs * lower
        else:
            levels = {"flag": ["on"], "number": [f"{source.scale:.3g} higher"]}
            yield source.name, levels.get(source.form, list(source.labels)), logs
    if yearly:
        finest, size = yearly[-1][0], yearly[-1][1].shape[1]
        total = np.zeros(())
        for _, logs in yearly:
            knots = logs.shape[1]
            term = Term.at(((np.arange(size) + 0.5) * knots / size - 0.5) % knots, knots)
            total = total + term.log_factor(logs, items).T
        yield "time of year", *_cycle(effects, finest, total)


def _cycle(effects: Effects, cycle: str, logs: Array) -> tuple[list[str], Array]:
    """Its knots' names, and its log factors over their mean on the days of trade."""
    shut = _habits(effects).get(cycle, np.zeros(logs.shape[1], bool))
    logs = logs - np.log(np.exp(logs[:, ~shut]).mean(axis=1, keepdims=True))
    return knot_names(cycle, len(shut)), np.where(shut, -np.inf, logs)


def _habits(effects: Effects) -> dict[str, Array]:
    return {} if effects.trade is None else effects.trade.habits()


def effect_table(effects: Effects, items: int) -> dict[str, Array]:
    """A row for each level of each effect: the median, 10% and 90% factors over the items."""
    some = slice(None, None, 1 + items // _DESCRIBED_ITEMS)
    found = list(_shapes(effects, some))
    spread = [np.quantile(np.exp(logs), [0.5, 0.1, 0.9], axis=0) for *_, logs in found]
    factor, low, high = np.hstack([np.empty((3, 0)), *spread])
    return {
        "effect": [name for name, levels, _ in found for _ in levels],
        "level": [level for _, levels, _ in found for level in levels],
        "factor": factor,
        "low": low,
        "high": high,
    }


def describe_effects(effects: Effects, items: int) -> list[str]:
    """A line for each effect, for the closures and for the attributes."""
    table = {name: np.asarray(column) for name, column in effect_table(effects, items).items()}
    names = table.pop("effect")
    drivers = {p.source.name: p.source for p in effects.parts if isinstance(p.source, Driver)}
    lines = []
    for name in dict.fromkeys(names.tolist()):
        columns = (column[names == name] for column in table.values())
        lines.append(f"  {name}: {_describe_effect(drivers.get(name), *columns)}.")
    shut = []
    for cycle, at in _habits(effects).items():
        shut += np.array(knot_names(cycle, len(at)))[at].tolist()
    for source, *_, at in effects.parts:
        if isinstance(source, Driver) and at is not None:
            shut += source.labels[at].tolist() if len(source.labels) else [source.name]
    if shut:
        lines.append(f"  closed, so no demand is expected: {', '.join(shut)}.")
    if effects.attributes:
        low, high = np.quantile(effects.typical, [0.1, 0.9])
        text = f"a new item starts at x{low:.2f} to x{high:.2f} of the usual rate"
        text = text if high / low > 1 + _SMALLEST_EFFECT_SHOWN else "no clear effect on the rate"
        lines.append(f"  {', '.join(effects.attributes)}: {text}.")
    return lines


def _describe_effect(
    driver: Driver | None, level: Array, factor: Array, low: Array, high: Array
) -> str:
    def listed(rows: Array, between: str = ", ") -> str:
        return between.join(f"{level[row]} x{factor[row]:.2f}" for row in rows)

    if np.abs(factor - 1).max() < _SMALLEST_EFFECT_SHOWN:
        if np.abs(np.r_[low, high] - 1).max() < _SMALLEST_RANGE_SHOWN:
            return "no clear effect"
        return f"little for the median item; others from x{low.min():.2f} to x{high.max():.2f}"
    if driver is None and len(level) > 1:
        order = np.argsort(-factor)[: np.count_nonzero(factor)]
        if len(level) <= _LEVELS_SHOWN:
            return listed(range(len(level)))
        return "from " + listed(order[[0, -1]], " down to ")
    if len(level) > 1:
        return listed(np.argsort(-np.abs(np.log(factor)), kind="stable")[:_LEVELS_SHOWN], "; ")
    text = listed([0]) + f" (most items x{low[0]:.2f} to x{high[0]:.2f})" * bool(high[0] > low[0])
    if driver and driver.form == "price":
        text += f"; elasticity {np.log(factor[0]) / np.log1p(-_PRICE_CUT):.2f}"
    return text
