import numpy as np

import eb_jax as eb
from eb_jax.decisions.joined import join_demands


def test_joined_items_keep_their_own_distributions():
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.gamma(2, 2, 6000))
    positions = np.array_split(rng.permutation(counts.size), [10, 2000])
    parts = [
        eb.fit(counts[items], method=method).predict(counts[items], horizon=horizon)
        for items, method, horizon in zip(
            positions, ["naive", "gamma", "naive"], [1, 2, 3], strict=True
        )
    ]
    joined, cost = join_demands(parts, positions), rng.uniform(0.2, 0.8, counts.size)
    plan = eb.newsvendor(joined, 1.0, cost, 0.3)
    for items, part in zip(positions, parts, strict=True):
        np.testing.assert_array_equal(joined.mean()[items], part.mean())
        np.testing.assert_allclose(joined.pmf(counts)[items], part.pmf(counts[items]))
        np.testing.assert_allclose(joined[items].cdf(3), part.cdf(3))
        alone = eb.newsvendor(part, 1.0, cost[items], 0.3)
        np.testing.assert_array_equal(plan.quantity[items], alone.quantity)
    assert 99 < eb.newsvendor(joined, 1.0, cost, 0.3, budget=100).spend <= 100
