"""The check of a fit against its data, where attributes and sell-outs are part of the fit."""

import numpy as np

import eb_jax as eb
from eb_jax.report import frequencies

RNG = np.random.default_rng(0)
DEMAND = RNG.poisson(RNG.gamma(4.0, 1.0, 6000))


def test_sell_outs_are_not_taken_for_a_poor_fit():
    shelf = RNG.integers(2, 10, DEMAND.size)
    fit, sales = eb.fit([1], method=eb.Oracle(eb.GammaMixture(4, 1, 1))), np.minimum(DEMAND, shelf)
    assert frequencies.of_totals(fit, sales, 1.0).misplaced() > 0.1
    assert frequencies.of_totals(fit, sales, 1.0, shelf <= DEMAND).misplaced() < 0.03


def test_the_spread_between_categories_is_expected():
    slow = np.arange(DEMAND.size) % 2 == 0
    sales = np.where(slow, RNG.binomial(DEMAND, 0.1), DEMAND)
    fit = eb.fit(sales, method="gamma", attributes={"slow": slow.astype(str)})
    assert frequencies.of_totals(fit, sales, None).misplaced() < 0.03
