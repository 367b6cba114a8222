"""`replenish` beside the exact optimum, where demand is Poisson with a known mean."""

import importlib.util
import itertools

import numpy as np

import eb_jax as eb
from experiments.ordering.exact import Backorders, LostSales

Problem = LostSales | Backorders


def known(mean: float, items: int) -> eb.Rates:
    """So many items whose demand is Poisson with this mean."""
    fit = eb.fit([0], method=eb.Oracle(eb.DiscretePrior([mean], [1.0])))
    return fit.posterior(np.zeros(items, int), exposure=0.0)


def orders_by_state(problem: Problem) -> eb.Orders:
    """What `replenish` says in every state of the problem."""
    states, settings = problem.states(), problem._asdict()
    return eb.replenish(
        known(settings.pop("mean"), len(states)),
        on_hand=states[:, 0],
        arriving=np.c_[0 * states[:, 0], states[:, 1:]],
        backorders=isinstance(problem, Backorders),
        **settings,
    )


def gaps(problem: Problem) -> tuple[float, float, float]:
    """The optimum, and the shares by which `replenish` and its levels for an ERP cost more."""
    orders, best = orders_by_state(problem), problem.optimum()
    usual = np.argmin(np.abs(orders.position - np.median(orders.reorder_point)))
    short = orders.order_up_to[usual] - orders.position
    typed = -(-short // problem.pack_size) * problem.pack_size
    typed *= orders.position <= orders.reorder_point[usual]
    return best, problem.cost_of(orders.order) / best - 1, problem.cost_of(typed) / best - 1


def _grid(kind: type[Problem], *axes: list) -> list[Problem]:
    return [kind(*cell) for cell in itertools.product(*axes)]


TABLES = {
    "Lost sales, Zipkin's test bed": _grid(LostSales, [5], [1, 2, 3], [4, 9, 19, 39]),
    "Lost sales, slow movers": [
        *_grid(LostSales, [0.05, 0.1, 0.2, 0.5, 1], [0, 1, 2, 4], [4, 9, 19, 39]),
        *_grid(LostSales, [0.05, 0.2, 0.5], [1, 4], [99]),
    ],
    "Backorders with an order cost": _grid(
        Backorders, [0.2, 1, 5, 21, 52], [0, 3], [4, 19], [5, 64]
    ),
    "Backorders in packs": _grid(Backorders, [0.2, 1, 5], [0, 3], [9], [0], [2, 6, 24]),
    "Lost sales in lots": _grid(LostSales, [0.2, 1, 5], [0, 2], [9, 39], [0, 20], [1, 6]),
}


def against_stockpyl(problem: Backorders) -> float | None:
    """The cost of stockpyl's exact (s, S) policy, which is for no lead time."""
    if problem.lead_time or not problem.order_cost or not importlib.util.find_spec("stockpyl"):
        return None
    from stockpyl.ss import s_s_discrete_exact

    costs = problem.holding_cost, problem.shortage_cost, problem.order_cost
    return s_s_discrete_exact(*costs, use_poisson=True, demand_mean=problem.mean)[2]


def against_the_newsvendor(items: int = 2000) -> int:
    """How many orders differ from the newsvendor's, with no lead time and one period to live."""
    rng = np.random.default_rng(0)
    counts, cost = rng.poisson(rng.lognormal(1, 1.5, items)), rng.uniform(0.02, 0.98, items)
    fit = eb.fit(counts, method="gamma")
    terms = {"on_hand": 0, "lead_time": 0, "periods_left": 1}
    orders = eb.replenish(fit, counts=counts, holding_cost=cost, shortage_cost=1 - cost, **terms)
    return np.count_nonzero(orders.order != eb.newsvendor(fit.predict(counts), 1, cost).quantity)


def main() -> None:
    for title, problems in TABLES.items():
        print(f"\n{title}; holding cost 1\n mean lead short order pack  optimum  replenish    ERP")
        found = []
        for problem in problems:
            found.append(gaps(problem))
            row = "{:5g}{:5}{:6}{:6g}{:5}{:9.3f}{:+11.2%}{:+7.1%}".format(*problem[:5], *found[-1])
            peer = against_stockpyl(problem) if isinstance(problem, Backorders) else None
            print(row + ("" if peer is None else f"  stockpyl {peer:.3f}"), flush=True)
        (_, mean, typed), (_, worst, worst_typed) = np.mean(found, axis=0), np.max(found, axis=0)
        print(f"replenish: mean {mean:.2%}, worst {worst:.2%}; ERP: {typed:.1%}, {worst_typed:.1%}")
    print(f"\nOrders that differ from the newsvendor's, of 2,000: {against_the_newsvendor()}")
