"""What the history model gives up where the paper's model is exactly right."""

import numpy as np

import eb_jax as eb
from experiments.history.panels import show
from experiments.reference import Prior, study_priors

PRICES = {"revenue": 1.0, "cost": 0.6, "fixed_cost": 0.2}
# items, periods, and the horizon: the periods over which an item's rate is a draw from the prior
DESIGNS = ((2000, 24, 1), (2000, 24, 4), (2000, 12, 12), (200, 12, 1), (20, 3, 1))
ITEMS_A_CELL = 6000
MOST_RUNS = 60


def advantage(prior: Prior, items: int, periods: int, horizon: int, seed: int = 0) -> float:
    """Expected profit under the true posterior, over that of `smooth` on the totals, less 1."""
    rng = np.random.default_rng(seed)
    atoms, weights = prior[0] / horizon, prior[1]
    oracle = eb.Oracle(eb.DiscretePrior(atoms, weights))
    profits = np.zeros(2)
    for _ in range(min(ITEMS_A_CELL // items, MOST_RUNS)):
        sales = rng.poisson(rng.choice(atoms, (items, 1), p=weights), (items, periods))
        totals = sales.sum(axis=1)
        truth, smooth = (
            eb.fit(totals, periods, method).predict(totals, horizon)
            for method in (oracle, "smooth")
        )
        for row, demand in enumerate((eb.fit_history(sales).predict(horizon), smooth)):
            quantity = eb.newsvendor(demand, **PRICES).quantity
            profits[row] += eb.evaluate(quantity, truth, **PRICES).expected_profit.sum()
    return profits[0] / profits[1] - 1


def report() -> None:
    priors = study_priors()
    rows = (
        [*design, *(f"{100 * advantage(prior, *design):+.2f}" for prior in priors.values())]
        for design in DESIGNS
    )
    title = "Simulated constant-rate Poisson panels: profit against smooth on the totals, in %"
    show(title, ["Items", "Periods", "Horizon", *priors], rows)
