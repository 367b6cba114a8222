"""What a history fit learned and how well it fits, in a planner's terms."""

import numpy as np

from eb_jax.core.precision import Array
from eb_jax.history.filtering import follow
from eb_jax.history.kinds import constrain
from eb_jax.history.outlook import Outlook, total_demand

_CHECKED_PERIODS = 6
_CHECKED_UNITS = 10
_SMALLEST_SHARE_SHOWN = 0.0005


def frequencies(free: Array, sales: Array) -> tuple[Array, Array]:
    """How often 0, 1, ..., 10 or more units sold in the last periods, and how often predicted."""
    observed, expected = np.zeros(_CHECKED_UNITS + 1), np.zeros(_CHECKED_UNITS + 1)
    for period in np.flatnonzero(~np.isnan(sales).all(axis=0))[-_CHECKED_PERIODS:]:
        rows = sales[~np.isnan(sales[:, period])]
        units = rows[:, period].clip(max=_CHECKED_UNITS).astype(int)
        observed += np.bincount(units, minlength=len(observed))
        law = total_demand(follow(free, rows[:, :period])[0], constrain(free), np.ones(()))
        # One walk up from 0 gives every level; asking `law` for each takes ten times as long.
        spread = np.maximum(law.dispersions, 1e-12)
        mass = law.weights * np.exp(-np.log1p(spread * law.means) / spread)
        for k in range(_CHECKED_UNITS):
            expected[k] += mass.sum()
            mass *= law.means * (1 + spread * k) / ((1 + spread * law.means) * (k + 1))
    expected[-1] = max(observed.sum() - expected.sum(), 0.0)
    return observed / observed.sum(), expected / observed.sum()


def behaviours(outlook: Outlook, memory: Array) -> dict[str, Array]:
    """A row for each kind that some items now have, commonest first; averages over those items."""
    weight = outlook.weight.astype(float) + 1e-300

    def average(values: Array) -> Array:
        return (weight * values).sum(axis=0) / weight.sum(axis=0)

    rate, lumpiness = outlook.rate.astype(float), outlook.lumpiness.astype(float)
    mean = outlook.chance * rate
    chance_of_sale = -outlook.chance * np.expm1(-np.log1p(lumpiness * rate) / lumpiness)
    variance = mean * (1 + rate * (lumpiness + 1 - outlook.chance))
    share = weight.mean(axis=0)
    columns = {
        "share_of_items": share,
        "units_per_period": average(mean),
        "chance_of_a_sale": average(chance_of_sale),
        "variance_over_mean": average(variance) / average(mean),
        "half_life": np.log(0.5) / np.log(np.minimum(memory, 1 - 1e-6)),
    }
    shown = np.argsort(-share)[: np.sum(share >= _SMALLEST_SHARE_SHOWN)]
    return {name: column[shown] for name, column in columns.items()}


def describe(table: dict[str, Array], periods: int) -> list[str]:
    """One line for each row of `behaviours`."""
    lines = []
    for share, units, chance, lumps, half_life in zip(*table.values(), strict=True):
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
