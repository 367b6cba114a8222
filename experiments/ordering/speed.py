"""Time and memory of `replenish` on simulated weekly histories, drawing the paths included."""

from collections.abc import Callable

import numpy as np

import eb_jax as eb
from eb_jax.decisions.ordering.purchase import purchase
from eb_jax.decisions.ordering.sourcing import Offers
from eb_jax.decisions.ordering.terms import Terms
from eb_jax.decisions.ordering.timing import Deliveries
from experiments.bench.measure import timed

CASES = [(599, 2, 0), (5_000, 12, 5), (10_000, 12, 0), (100_000, 12, 0)]


def ordering(items: int, longest: int, order_cost: float) -> Callable[[], eb.Orders]:
    """Lead times are 2 if `longest` is, and otherwise anything from 0 to `longest`."""
    rng = np.random.default_rng(0)
    rates = rng.lognormal(0.3, 1.3, (items, 1))
    fit = eb.fit_history(rng.poisson(rates * rng.gamma(3, 1 / 3, (items, 52))))
    lead_time = np.full(items, 2) if longest == 2 else rng.integers(0, longest + 1, items)
    terms = {
        "on_hand": rng.poisson(1.5 * rates[:, 0]),
        "arriving": rng.poisson(rates * (np.arange(longest) < lead_time[:, None])),
        "lead_time": lead_time,
        "holding_cost": 0.2,
        "shortage_cost": 1.0,
        "order_cost": order_cost,
    }
    return lambda: eb.replenish(fit, **terms)


def with_suppliers(items: int) -> Callable[[], object]:
    """Three offers an item, with lead times in days. A supplier has 100 items, and a minimum."""
    rng = np.random.default_rng(0)
    rates = rng.lognormal(0.3, 1.3, (items, 1))
    fit = eb.fit_history(rng.poisson(rates * rng.gamma(3, 1 / 3, (items, 52))))
    item, sellers = np.arange(items).repeat(3), items // 100
    terms = Terms.checked(
        len(item),
        on_hand=rng.poisson(1.5 * rates[:, 0])[item],
        lead_time=0,
        holding_cost=0.2,
        shortage_cost=1.0,
        pack_size=rng.choice([1, 1, 6], len(item)),
    )._replace(lead_time=rng.integers(0, 85, len(item)) / 7)
    supplier, price = rng.integers(0, sellers, len(item)), rng.uniform(1.5, 2.5, len(item))
    offers = Offers(item, supplier, price, np.ones(len(item), bool), terms)
    due = Deliveries(np.arange(items), rng.integers(0, 42, items) / 7, rng.poisson(4 * rates[:, 0]))
    minimum = rng.uniform(0, 600, sellers)
    return lambda: purchase(fit, offers, minimum, due, 0.0, None)


def main() -> None:
    print("  items  lead times  order cost  warm s  ms an item  peak GB so far")
    for items, longest, order_cost in CASES:
        ordering(599, longest, order_cost)()  # compiles every shape
        _, time = timed(ordering(items, longest, order_cost), repeats=5 if items < 1000 else 0)
        print(
            f"{items:7,}{'2' if longest == 2 else f'0 to {longest}':>12}{order_cost:12}"
            f"{time.warm:8.2f}{1e3 * time.warm / items:12.2f}{time.peak:9.2f}",
            flush=True,
        )
    with_suppliers(1000)()
    for items in (10_000, 100_000):
        _, time = timed(with_suppliers(items), repeats=0)
        figures = f"{time.warm:8.2f}{1e3 * time.warm / items:12.2f}{time.peak:9.2f}"
        print(f"{items:7,}{'three offers an item':>24}{figures}", flush=True)
