"""A chunk's orders, the levels for an ERP, and the figures that explain them."""

from typing import NamedTuple

import numpy as np

from eb_jax.core.arrays import Floats
from eb_jax.core.precision import Array, to_numpy
from eb_jax.decisions.ordering.cash import Curves
from eb_jax.decisions.ordering.search import Choice, best_lot, best_top_up
from eb_jax.decisions.ordering.shelf import CANDIDATES, Shelf


class Decision(NamedTuple):
    """The best order with no budget. `curves` has what smaller ones save, if that was asked for."""

    order: Array
    least: Array  # the packs that floors and promises call for
    unlimited: Array  # the order if there were room for any
    charge: Array
    close: Array
    reorder_point: Array
    order_up_to: Array
    figures: dict[str, Array]
    curves: Curves | None


def decide(shelf: Shelf, with_curves: bool) -> Decision:
    """Search a chunk whose items all have an order cost, or all have none."""
    terms = shelf.terms
    if terms.order_cost[0] > 0:
        choice, point, level = _in_lots(shelf)
    else:
        choice, level = best_top_up(shelf), shelf.base_stock()
        point = level - 1
    wanted, most = choice.packs, terms.most_packs
    saving = np.where(wanted > most, np.nan, choice.saving)
    choice = choice._replace(packs=np.minimum(wanted, most), least=np.minimum(choice.least, most))
    if (unknown := np.isnan(saving) & (choice.packs > 0)).any():
        saving = np.where(unknown, _saving(shelf, choice.packs * unknown, choice.charge), saving)
    packs = choice.packs * ((choice.least > 0) | (saving > 0))
    order = packs * terms.pack_size
    figures = _figures(shelf, order) | {"saving": np.where(order > 0, saving, 0.0)}
    curves = _curves(shelf, choice._replace(packs=packs)) if with_curves else None
    unlimited = np.where(wanted > most, wanted * terms.pack_size, order)
    levels = _agreeing(shelf, unlimited, point, level)
    return Decision(
        order, choice.least, unlimited, choice.charge, choice.close, *levels, figures, curves
    )


def explain(shelf: Shelf, order: Array, charge: Array) -> dict[str, Array]:
    """The fields of `Orders` that follow from the paths, given the orders."""
    return _figures(shelf, order) | {
        "saving": _saving(shelf, order / shelf.terms.pack_size, charge)
    }


def _saving(shelf: Shelf, packs: Floats, charge: Floats) -> Floats:
    without, with_it = shelf.total_cost(np.c_[0 * packs, packs], 2 * (packs > 0), charge).T
    return without - with_it


def _figures(shelf: Shelf, order: Floats) -> dict[str, Array]:
    terms, (lead_time, review, reviews) = shelf.terms, shelf.clock
    arrival, so_far = to_numpy((shelf.arrival, shelf.future.so_far))
    cost = shelf.first_costs(order[:, None], np.ones(len(order)))[:, 0]
    rows, ahead = np.arange(len(order)), lead_time + reviews * review
    rate = so_far[rows, ahead].mean(axis=1, dtype=float) / np.clip(terms.periods_left, 1, ahead)
    stock = np.maximum(terms.position + order, 0)
    with np.errstate(divide="ignore"):
        cover = stock / np.where(stock > 0, rate, 1)
    return {
        "expected_demand": so_far[rows, lead_time + review].mean(axis=1, dtype=float),
        "stock_on_arrival": arrival.on_arrival.mean(axis=1, dtype=float),
        "stockout_risk": (arrival.missed > 0).mean(axis=1),
        "short_before_arrival": arrival.missed.mean(axis=1, dtype=float),
        "service_level": shelf.service_level(order),
        "fill_rate": shelf.fill_rate(order),
        "expected_cost": cost + terms.order_cost * (order > 0),
        "periods_of_cover": cover,
    }


def _in_lots(shelf: Shelf) -> tuple[Choice, Floats, Floats]:
    """Settle the standing (s, S) rule on a shelf that is due to reorder, then today's lot."""
    terms, clock, rate = shelf.terms, shelf.clock, shelf.rate
    # A first guess at the charge: the economic lot's order cost, and the stock that it idles.
    lot = np.maximum(terms.economic_lot(rate), terms.least_order)
    idle = np.maximum(lot - np.maximum(rate * clock.review, terms.least_order), 0) / 2
    placing = terms.order_cost * np.minimum(rate * clock.review / lot, 1)
    holding = terms.holding_cost * np.where(terms.backorders, shelf.fractile, 1)
    guess = placing + clock.review * holding * idle

    shelf.expect_lots(guess)
    low = shelf.reorder_point()
    low = np.where(terms.backorders, low, np.maximum(low, 0))
    due = terms._replace(on_hand=low, arriving=terms.arriving[:, :0], owed=0 * low)
    typical = best_lot(
        Shelf(due, shelf.future._replace(early=None), shelf.exact), guess, always=True
    )
    choice = best_lot(shelf, typical.charge, always=False)
    point = shelf.reorder_point()
    # An ERP rounds up to packs, so the level is the lowest that gives the typical lot.
    up_to = np.maximum(low + (typical.packs - 1) * terms.pack_size, point) + 1
    return choice, point, up_to


def _agreeing(shelf: Shelf, order: Floats, point: Floats, level: Floats) -> tuple[Floats, Floats]:
    """Where the position is all that matters, make the levels give exactly today's order."""
    terms, position = shelf.terms, shelf.terms.position
    applies = ((terms.backorders > 0) | (terms.lead_time == 0)) & (shelf.supply == position)
    ordered = applies & (order > 0)
    highest = position + order
    at_minimum = order == terms.least_order
    lowest = np.where(at_minimum, position + 1, highest - terms.pack_size + 1)
    level = np.where(ordered, level.clip(lowest, highest), level)
    point = np.where(ordered, point.clip(position, level - 1), point)
    point = np.where(applies & ~ordered, np.minimum(point, position - 1), point)
    if terms.order_cost[0] == 0:
        level = np.where(ordered, level, point + 1)
        point = level - 1
    # Where a shortage costs nothing and no floor is set, not even what is owed is worth an order.
    idle = terms.shortage_cost + terms.min_service + terms.min_fill_rate == 0
    never = idle | ((terms.backorders == 0) & (point < 0))
    owed = np.minimum(position, 0) * terms.backorders
    return np.where(never, owed - 1, point), np.where(never, owed, level)


def _curves(shelf: Shelf, choice: Choice) -> Curves:
    terms = shelf.terms
    low = np.minimum(np.maximum(choice.least, terms.fewest_packs), choice.packs)
    packs = np.c_[choice.least, np.linspace(low, choice.packs, CANDIDATES - 1, axis=1).round()]
    cost = shelf.total_cost(packs, CANDIDATES * (choice.packs > choice.least), choice.charge)
    return Curves(packs, cost[:, :1] - cost)
