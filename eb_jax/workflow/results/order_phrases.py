"""Why an order is not what the rest of its row would suggest."""

import numpy as np

from eb_jax.core.arrays import Bools
from eb_jax.core.precision import Array
from eb_jax.decisions.ordering.purchase import Purchase
from eb_jax.decisions.ordering.terms import Terms
from eb_jax.workflow.steps.order_book import OrderBook

_TIMING = "is cheaper, given when stock arrives"
_WHY = np.array(
    [f"more {_TIMING}", "sales lost before delivery need no stock", f"less {_TIMING}"], object
)


def order_phrases(book: OrderBook, bought: Purchase, terms: Terms) -> list[np.ndarray]:
    """For each reason, (items,) its phrase or None. `terms` are those of the chosen offers."""
    orders, _, unlimited, wanted, alone, moved_from = bought
    order, supplier = orders.order, book.offers.supplier[bought.offer]
    minimum, sellers = book.minimum[supplier], book.suppliers or []
    placed = np.bincount(supplier, order)[supplier] > 0
    bought_at_all = book.offers.usable[bought.offer] & ~book.ended & ~book.unsold
    due = orders.position <= orders.reorder_point
    by_levels = terms.rounded_up((orders.order_up_to - orders.position) * due)

    offers, own = book.offers, bought.offer[book.offers.item]
    smaller = (offers.supplier == offers.supplier[own]) & (offers.price > offers.price[own])
    smaller &= offers.usable & (offers.terms.min_order < offers.terms.min_order[own])
    usual = offers.price[offers.least(np.where(smaller, offers.price, np.inf))]
    at_break = (np.bincount(offers.item, smaller) > 0) & (order == terms.least_order)

    def where(items: Bools, phrase: str, *columns: Array) -> np.ndarray:
        found = np.full(len(order), None, object)
        found[items] = list(map(phrase.format, *(column[items] for column in columns)))
        return found

    capped, differs = (bought_at_all & x for x in (unlimited > wanted, by_levels != unlimited))
    cut, put_off = (wanted > order) & (placed | (alone == 0)), (alone > 0) & ~placed
    left = np.array([*sellers, None], object)[moved_from]
    lost = (terms.backorders == 0) & (orders.short_before_arrival >= 0.5)
    why = _WHY[np.select([unlimited > by_levels, lost], [0, 1], 2)]
    least = "the supplier's minimum of {:,.2f}"
    return [
        where(at_break, "earns a price break: fewer cost {:,.2f} each", usual),
        where(capped, "cut from {:,.0f} by the maximum stock", unlimited),
        where(cut, "cut from {:,.0f} by the budget", wanted),
        where(order > wanted, "raised from {:,.0f} to meet " + least, wanted, minimum),
        where(put_off, "{:,.0f} put off, short of " + least, wanted, minimum),
        where(moved_from >= 0, "not from {}, whose order is put off, short of its minimum", left),
        # Last, for the page's filter.
        where(differs, "the levels give {:,.0f}, but {}", by_levels, why),
    ]
