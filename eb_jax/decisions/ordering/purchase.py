"""A buyer's whole decision: from whom, how many, and within which minimums and budget."""

from typing import Any, NamedTuple

import numpy as np

from eb_jax.core.arrays import Bools, Floats, Ints
from eb_jax.core.batching import merge, take
from eb_jax.core.precision import Array, float64
from eb_jax.decisions.budget import Budget
from eb_jax.decisions.ordering.cash import Curves, within_cash
from eb_jax.decisions.ordering.chunks import map_shelves
from eb_jax.decisions.ordering.decide import Decision
from eb_jax.decisions.ordering.forecasts import Forecast, as_forecast
from eb_jax.decisions.ordering.minimums import Menus, best_menus, meet_minimums
from eb_jax.decisions.ordering.replenish import Orders, as_orders, best_orders
from eb_jax.decisions.ordering.shelf import Shelf
from eb_jax.decisions.ordering.sourcing import Offers, choose
from eb_jax.decisions.ordering.terms import Terms
from eb_jax.decisions.ordering.timing import Deliveries, in_steps, step_length, sums_before

_ADDED = 11  # larger orders that are priced, for a supplier who falls short
_FEW = 256  # items, for which pricing them all costs nothing
# Beyond so many items, a supplier's are looked at again only until they cover twice its gap.
_MANY, _COVER, _FEWEST = 2000, 2, 6


class Purchase(NamedTuple):
    """The orders, and for each item its offer and what its order was before each limit."""

    orders: Orders
    offer: Array
    unlimited: Array
    before_budget: Array
    before_minimum: Array
    moved_from: Array  # the supplier whose order was put off, or -1


@float64
def purchase(
    fit: Any, offers: Offers, minimum: Floats, due: Deliveries, start: float, money: float | None
) -> Purchase:
    """`minimum` is by supplier. The stock was counted `start` periods into the forecast."""
    whole = as_forecast(fit, None, None)
    budget = None if money is None else Budget.checked("order_budget", money)
    if budget is not None and (offers.terms.owed > 0).any():
        budget = budget._replace(commitment="cover what is promised and any service floor")
    chosen, everyone = choose(whole, offers, due, start), np.arange(len(whole.mean))
    forecast, terms = in_steps(whole, take(offers.terms, chosen), due, start)
    best, closer = best_orders(forecast, terms, everyone, budget is not None)

    def switch(better: Ints) -> Bools:
        """Search again for the items whose offer changes."""
        nonlocal chosen, forecast, terms, best, closer
        if (changed := better != chosen).any():
            chosen = better
            forecast, terms = in_steps(whole, take(offers.terms, chosen), due, start)
            again, close = best_orders(forecast, terms, everyone[changed], budget is not None)
            best = merge([take(best, ~changed), again], [everyone[~changed], everyone[changed]])
            closer = np.where(changed, close, closer)
        return changed

    def net_curves() -> Menus:
        """What each order saves, less what its offer loses against the one first chosen."""
        assert best.curves is not None
        premium = (offers.price[chosen] - offers.price[first]).clip(0) * terms.pack_size
        more_short = best.figures["short_before_arrival"] - short_at_first
        later = terms.shortage_cost * more_short.clip(0)
        packs, saving = best.curves
        saving = saving - premium[:, None] * packs - later[:, None] * (packs > 0)
        return Menus(packs, saving, offers.price[chosen] * terms.pack_size)

    def afforded(budget: Budget) -> Floats:
        return within_cash(Curves(*net_curves()[:2]), terms.pack_size, offers.price[chosen], budget)

    # Offers are chosen before the orders are known, which may show another to suit better.
    switch(_break_reached(offers, chosen, best.order))
    first, short_at_first = chosen, best.figures["short_before_arrival"]
    order = best.order if budget is None else afforded(budget)
    if budget is not None and (order < best.order).any() and len(offers.item) > len(order):
        scarcity = _scarcity(net_curves(), order / terms.pack_size)
        smallest = offers.least(offers.price * offers.terms.least_order)
        wanted, rivals, menus = best.order > 0, [first], [net_curves()]
        for rival in (choose(whole, offers, due, start, scarcity), smallest):
            switch(np.where(wanted, rival, first))
            switch(_break_reached(offers, chosen, best.order))
            rivals.append(chosen)
            menus.append(net_curves())
        switch(np.choose(best_menus(menus, float(budget.amount)), rivals))
        order = afforded(budget)
    price, moved = offers.price[chosen], np.full(len(order), -1)
    alone, supplier = order, offers.supplier[chosen]
    cash = np.inf if budget is None else float(budget.amount)
    value = np.bincount(supplier, price * order, len(minimum))
    if (short := (value > 0) & (value < minimum * (1 - 1e-9))).any():
        grows = short[supplier] | (budget is not None and len(order) <= _FEW)
        some = everyone[grows | (budget is not None)]
        gap = (minimum - value * (budget is None))[supplier]
        if grows.sum() > _MANY:
            grows &= _likely_to_grow(best, forecast, terms, price, supplier, gap)
        room = np.minimum(terms.most_packs, _before_next_break(offers, chosen, best.order))
        sizes = take(_menus(best, forecast, terms, closer, price, gap * grows, room), some)
        order = order.copy()
        order[some] = meet_minimums(sizes, supplier[some], minimum, cash) * terms.pack_size[some]
        shut = (np.bincount(supplier, order, len(minimum)) == 0) & (minimum > 0)
        if budget is None and (waiting := shut[supplier] & (alone > 0)).any():
            others = offers._replace(usable=offers.usable & ~shut[offers.supplier])
            rows, other = np.flatnonzero(waiting[offers.item]), chosen.copy()
            other[waiting] = rows[choose(whole, take(others, rows), due, start)]
            pays = best.figures["saving"] > (offers.price[other] - price) * alone
            changed = switch(np.where(waiting & others.usable[other] & pays, other, chosen))
            switch(np.where(changed, _break_reached(offers, chosen, best.order), chosen))
            order, alone = (np.where(changed, best.order, x) for x in (order, alone))
            moved[changed] = supplier[changed]
    orders = as_orders(best, order, forecast, terms, closer, offers.price[chosen], cash)
    cover = orders.periods_of_cover * step_length(take(offers.terms, chosen))
    return Purchase(
        orders.replace(periods_of_cover=cover), chosen, best.unlimited, best.order, alone, moved
    )


def _scarcity(menus: Menus, packs: Floats) -> float:
    """What the money that a budget withholds would have saved, a unit."""
    kept = np.where(menus.packs <= packs[:, None], menus.saving, -np.inf).max(axis=1)
    withheld = (menus.packs[:, -1] - packs) @ menus.pack_cost
    return float((menus.saving[:, -1] - kept).clip(0).sum() / max(withheld, 1e-12))


def _likely_to_grow(
    best: Decision, forecast: Forecast, terms: Terms, price: Floats, supplier: Ints, gap: Floats
) -> Bools:
    """Each supplier's items of which one more lot costs least to carry, enough to fill its gap."""
    sold = forecast.mean * terms.review + 1e-9
    holding, short = terms.holding_cost * terms.review, 1 - best.figures["service_level"]
    carrying = (
        holding * (1 + (terms.pack_size + 1) / sold / 2) - (holding + terms.shortage_cost) * short
    )
    order = np.lexsort((carrying / (price + 1e-12), supplier))
    spare = terms.most_packs * terms.pack_size - best.order
    lots = (price * np.minimum(np.maximum(sold, terms.pack_size), spare))[order]
    value, count = (sums_before(supplier[order], x) for x in (lots, np.ones(len(lots))))
    return ((value < _COVER * gap[order]) | (count < _FEWEST))[np.argsort(order)]


def _breaks(offers: Offers, chosen: Ints) -> Bools:
    """The offers that differ from their item's chosen one only in minimum and a lower price."""
    own, terms = chosen[offers.item], offers.terms
    alike = [x == x[own] for x in (offers.supplier, terms.lead_time, terms.order_cost)]
    return np.all(alike, axis=0) & offers.usable & (offers.price < offers.price[own])


def _break_reached(offers: Offers, chosen: Ints, wanted: Floats) -> Ints:
    units, terms = wanted[offers.item], offers.terms
    reached = (
        _breaks(offers, chosen) & (units >= terms.least_order) & (units % terms.pack_size == 0)
    )
    best = offers.least(np.where(reached, offers.price, np.inf))
    return np.where(reached[best], best, chosen)


def _before_next_break(offers: Offers, chosen: Ints, order: Floats) -> Floats:
    """In packs. Units added beyond it would lower the order's value."""
    least = offers.terms.least_order
    ahead = np.where(_breaks(offers, chosen) & (least > order[offers.item]), least, np.inf)
    return np.ceil(ahead[offers.least(ahead)] / offers.terms.pack_size[chosen]) - 1


def _menus(
    best: Decision,
    forecast: Forecast,
    terms: Terms,
    closer: Bools,
    price: Floats,
    gap: Floats,
    room: Floats,
) -> Menus:
    """Orders from the least allowed up to one that would add `gap` to the best one's value."""
    packs, pack_cost = best.order / terms.pack_size, price * terms.pack_size
    # Without a budget nothing is gained by ordering less, unless the whole order is put off.
    free = best.least == 0
    below = np.c_[packs * ~free, packs], np.c_[0 * packs, best.figures["saving"] * free]
    low, low_saving = below if best.curves is None else best.curves
    first = np.maximum(packs + 1, terms.fewest_packs)
    last = np.minimum(np.maximum(packs + np.ceil(gap / (pack_cost + 1e-300)), first), room)
    grows = (gap > 0) & (price > 0) & (last >= first)
    steps = np.geomspace(1, np.where(grows, last - first + 1, 1), _ADDED, axis=1).round()
    more = np.minimum(first[:, None] - 1 + np.maximum(steps, 1 + np.arange(_ADDED)), last[:, None])
    more = np.c_[packs, np.where(grows[:, None], more, packs[:, None])]

    def work(shelf: Shelf, items: Array) -> Array:
        if shelf.terms.order_cost[0] > 0:
            shelf.expect_lots(best.charge[items])
        return shelf.total_cost(more[items], np.full(len(items), 1 + _ADDED), best.charge[items])

    extra = np.zeros(more.shape)
    if grows.any():
        cost = map_shelves(work, forecast, terms, np.flatnonzero(grows), closer)
        # The best order is the best, whatever the noise in a second look.
        extra[grows] = np.maximum(cost - cost[:, :1], 1e-9 * (more[grows] - more[grows, :1]))
    sizes, saving = np.c_[low, more[:, 1:]], np.c_[low_saving, low_saving[:, -1:] - extra[:, 1:]]
    # An item with no order has no size between none and its smallest.
    empty = (sizes == 0) & (np.arange(sizes.shape[1]) > 0)
    at = low.shape[1]
    return Menus(
        np.where(empty, sizes[:, at, None], sizes),
        np.where(empty, saving[:, at, None], saving),
        pack_cost,
    )
