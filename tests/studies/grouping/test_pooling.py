import numpy as np
import pytest

import eb_jax as eb


def catalogue(**groups):
    """Shuffled counts and labels, from each group's (scale, items)."""
    rng = np.random.default_rng(0)
    scales, sizes = zip(*groups.values(), strict=True)
    order = rng.permutation(sum(sizes))
    counts = rng.poisson(np.repeat(scales, sizes) * rng.weibull(1.8, sum(sizes)))
    labels = np.repeat([name.replace("none", "") for name in groups], sizes)
    return counts[order], labels[order]


def column(grouping, name):
    table = grouping.table()
    return dict(zip(table["group"], table[name], strict=True))


@pytest.fixture(scope="module")
def mixed():
    counts, labels = catalogue(a=(1, 200), b=(1, 200), odd=(4, 300), tiny=(4, 5), none=(1, 40))
    return counts, labels, eb.pool_or_split(counts, labels)


def test_only_the_odd_group_is_split_and_each_says_why(mixed):
    _, labels, grouping = mixed
    np.testing.assert_array_equal(grouping.split, labels == "odd")
    reasons, p_values = column(grouping, "reason"), column(grouping, "p_value")
    assert "differently from the 445 other items" in reasons["odd"]
    assert "No difference at the 1% level from the 245 other items" in reasons["a"]
    assert reasons["tiny"].startswith("Under 30 items")
    assert reasons["(unlabelled)"].startswith("No label")
    assert p_values["odd"] <= 0.01 < p_values["b"]
    assert np.isnan(p_values["tiny"])
    assert "tiny (5 items): pool. Under 30" in grouping.summary()


def test_each_item_is_predicted_from_its_own_pool(mixed):
    counts, labels, grouping = mixed
    horizon = 1 + np.arange(len(counts)) % 3
    plan = eb.newsvendor(grouping.predict(horizon, "npmle"), 1.0, 0.4)
    pools = {"odd": labels == "odd", "a": labels != "odd", "tiny": ..., "": ...}
    for label, teachers in pools.items():
        own = labels == label
        demand = eb.fit(counts[teachers], method="npmle").predict(counts[own], horizon[own])
        expected = eb.newsvendor(demand, 1.0, 0.4).expected_profit
        np.testing.assert_allclose(plan.expected_profit[own], expected)


def test_two_groups_that_differ_are_both_split():
    grouping = eb.pool_or_split(*catalogue(a=(1, 100), b=(3, 100), none=(2, 3)))
    assert column(grouping, "decision") == {"a": "split", "b": "split", "(unlabelled)": "pool"}


@pytest.mark.parametrize(
    "groups",
    [
        {"a": (2, 100), "b": (2, 100), "none": (2, 5)},
        {"only": (2, 100)},
        {"none": (2, 100)},
        {"a": (1, 10), "b": (4, 10)},
        {"large": (1, 100), "tiny": (4, 10)},
    ],
)
def test_without_a_split_there_is_one_fit_of_everything(groups):
    counts, labels = catalogue(**groups)
    grouping, asked = eb.pool_or_split(counts, labels), []
    demand = eb.fit(counts, method="naive").predict(counts)
    combined = grouping.combine(lambda items: asked.append(items) or demand)
    np.testing.assert_equal(asked, [np.arange(len(counts))])
    np.testing.assert_array_equal(combined.mean(), counts)
    assert set(grouping.table()["decision"]) == {"pool"}


def test_a_small_group_is_found_in_a_large_catalogue():
    seen = []
    counts, labels = catalogue(most=(1, 8000), more=(1, 8000), few=(3, 60))
    grouping = eb.pool_or_split(counts, labels, progress=lambda *counts: seen.append(counts))
    np.testing.assert_array_equal(grouping.split, labels == "few")
    assert seen == [(1, 3), (2, 3), (3, 3)]


def test_a_group_of_new_items_learns_from_the_catalogue():
    counts, labels = catalogue(a=(1, 100), b=(3, 100), new=(0, 50))
    exposure = 1.0 * (labels != "new")
    means = eb.pool_or_split(counts, labels, exposure).predict(method="npmle").mean()
    assert means[labels == "new"] == pytest.approx(counts[labels != "new"].mean(), rel=1e-3)


def test_a_wrong_answer_from_predict_is_refused(mixed):
    counts, _, grouping = mixed
    with pytest.raises(eb.InputError, match="demand of its 300 items"):
        grouping.combine(lambda items: eb.fit(counts, method="naive").predict(counts))
