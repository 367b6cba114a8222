"""How far a total over items and rounds might have come out otherwise."""

import numpy as np
from scipy.special import stdtrit

from eb_jax.core.precision import Array


class Tally:
    """Running sums of an (items, rounds) table, which is never held whole."""

    def __init__(self, items: int) -> None:
        self.by_item = np.zeros(items)
        self.by_round: list[float] = []
        self.squares = 0.0

    def add(self, values: Array) -> None:
        """One more round: a value for each item."""
        self.by_item += values
        self.by_round.append(values.sum())
        self.squares += values @ values

    def interval(self) -> tuple[float, float]:
        """A 95% interval for the total; NaN if there is only one value.

        An item's luck lasts over rounds, and a round's luck is shared by items, so this is a
        two-way analysis of variance. Its degrees of freedom are from Satterthwaite (1946), "An
        approximate distribution of estimates of variance components".
        """
        items, rounds = len(self.by_item), len(self.by_round)
        total = sum(self.by_round)
        if items == rounds == 1:
            return np.nan, np.nan
        of_items = items * np.var(self.by_item, ddof=1) if items > 1 else 0.0
        of_rounds = rounds * np.var(self.by_round, ddof=1) if rounds > 1 else 0.0
        if items > 1 and rounds > 1:  # both of those include the luck of single cells
            spread = items * rounds * self.squares - total**2
            spread -= (items - 1) * of_items + (rounds - 1) * of_rounds
            of_rounds = max(of_rounds - max(spread, 0.0) / ((items - 1) * (rounds - 1)), 0.0)
        variance = of_items + of_rounds
        if variance == 0:
            return total, total
        freedom = variance**2 / (
            of_items**2 / max(items - 1, 1) + of_rounds**2 / max(rounds - 1, 1)
        )
        margin = stdtrit(freedom, 0.975) * np.sqrt(variance)
        return total - margin, total + margin


def interval(table: Array) -> tuple[float, float]:
    """`Tally.interval`, of a (rounds, items) table that is held whole."""
    tally = Tally(table.shape[1])
    for values in table:
        tally.add(values)
    return tally.interval()


def verdict(difference: float, low: float, high: float) -> str:
    """A difference and its interval, in words."""
    side = "less" if high < 0 else "more" if low > 0 else "no clear difference"
    interval = "" if np.isnan(low) else f", 95% interval {low:+,.2f} to {high:+,.2f}"
    return f"{side} ({difference:+,.2f}{interval})"
