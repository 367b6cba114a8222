"""Why an order is not what the rest of its row would suggest."""

from collections.abc import Callable

import numpy as np

from eb_jax.core.arrays import Bools
from eb_jax.decisions.ordering.purchase import Purchase
from eb_jax.decisions.ordering.terms import Terms
from eb_jax.workflow.steps.order_book import OrderBook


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

    def where(items: Bools, phrase: Callable[[int], str]) -> np.ndarray:
        found = np.full(len(order), None, object)
        found[items] = list(map(phrase, np.flatnonzero(items).tolist()))
        return found

    def levels(at: int) -> str:
        if unlimited[at] > by_levels[at]:
            why = "more is cheaper, given when stock arrives"
        elif not terms.backorders[at] and orders.short_before_arrival[at] >= 0.5:
            why = "sales lost before delivery need no stock"
        else:
            why = "less is cheaper, given when stock arrives"
        return f"the levels give {by_levels[at]:,.0f}, but {why}"

    def of_minimum(at: int) -> str:
        return f"the supplier's minimum of {minimum[at]:,.2f}"

    return [
        where(at_break, lambda at: f"earns a price break: fewer cost {usual[at]:,.2f} each"),
        where(
            bought_at_all & (unlimited > wanted),
            lambda at: f"cut from {unlimited[at]:,.0f} by the maximum stock",
        ),
        where(
            (wanted > order) & (placed | (alone == 0)),
            lambda at: f"cut from {wanted[at]:,.0f} by the budget",
        ),
        where(order > wanted, lambda at: f"raised from {wanted[at]:,.0f} to meet {of_minimum(at)}"),
        where(
            (alone > 0) & ~placed,
            lambda at: f"{wanted[at]:,.0f} put off, short of {of_minimum(at)}",
        ),
        where(
            moved_from >= 0,
            lambda at: (
                f"not from {sellers[moved_from[at]]}, whose order is put off, short of its minimum"
            ),
        ),
        where(bought_at_all & (by_levels != unlimited), levels),  # last, for the page's filter
    ]
