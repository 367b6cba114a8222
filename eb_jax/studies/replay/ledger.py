"""One policy's stock, carried from period to period."""

import numpy as np

from eb_jax.core.arrays import Bools
from eb_jax.core.precision import Array
from eb_jax.decisions.ordering.terms import Terms

FIGURES = ("holding_cost", "shortage_cost", "order_cost", "stock", "served", "covered", "orders")


class Ledger:
    """Keeps the books. `totals[figure]` is (stretches, items), summed over the scored periods."""

    def __init__(self, terms: Terms, stretches: int) -> None:
        self.terms, items = terms, len(terms.on_hand)
        self.stock = terms.on_hand.copy()
        self.due = np.c_[terms.arriving, np.zeros((items, int(terms.lead_time.max()) + 1))]
        self.totals = {figure: np.zeros((stretches, items)) for figure in FIGURES}

    def now(self) -> Terms:
        """The terms, with today's stock."""
        return self.terms._replace(on_hand=self.stock, arriving=self.due)

    def play(self, order: np.ndarray, demand: np.ndarray, scored: Bools, stretch: int) -> None:
        """Place an order, take deliveries and meet one period's demand."""
        terms = self.terms
        self.due[np.arange(len(order)), terms.lead_time.astype(int)] += order
        shelf = self.stock + self.due[:, 0]
        self.due = np.c_[self.due[:, 1:], 0 * order]
        left, short = np.maximum(shelf - demand, 0), np.maximum(demand - shelf, 0)
        self.stock = left - terms.backorders * short
        figures = {
            "holding_cost": terms.holding_cost * left * scored,
            "shortage_cost": terms.shortage_cost * short * scored,
            "order_cost": terms.order_cost * (order > 0),
            "stock": left * scored,
            "served": np.minimum(demand, shelf.clip(0)) * scored,
            "covered": (short == 0) * scored,
            "orders": order > 0,
        }
        for figure, values in figures.items():
            self.totals[figure][stretch] += values

    @property
    def cost(self) -> Array:
        """(stretches, items) all three costs."""
        return sum(self.totals[figure] for figure in FIGURES[:3])
