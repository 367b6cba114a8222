import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import eb_jax as eb
from experiments import reference


def naive(counts):
    return eb.fit([0], method="naive").predict(counts)


@given(seed=st.integers(0, 10**6), items=st.sampled_from([1, 40, 6000]))
def test_decisions_equal_brute_force(seed, items):
    rng = np.random.default_rng(seed)
    prior = np.r_[0, rng.uniform(0, 40, 4)], rng.dirichlet(np.ones(5))
    counts = rng.poisson(rng.choice(prior[0], items, p=prior[1]))
    revenue = rng.uniform(0, 5, items)
    cost, fixed = revenue * rng.uniform(0.001, 1.2, items), rng.exponential(2, items)
    demand = eb.fit(counts, method=eb.Oracle(eb.DiscretePrior(*prior))).predict(counts)
    plan = eb.newsvendor(demand, revenue, cost, fixed)

    pmf = reference.predictive(counts, prior, 120)
    profits, item = reference.profits(pmf, revenue, cost, fixed), np.arange(items)
    np.testing.assert_array_equal(plan.quantity, profits.argmax(axis=1))
    np.testing.assert_allclose(plan.expected_profit, profits.max(axis=1), atol=1e-9)
    np.testing.assert_allclose(plan.service_level, pmf.cumsum(1)[item, plan.quantity], atol=1e-12)
    sales = reference.profits(pmf, 1, 0, 0)
    np.testing.assert_allclose(plan.fill_rate * sales[:, -1], sales[item, plan.quantity], atol=1e-9)
    other = rng.integers(0, 100, items)
    scored = eb.evaluate(other, demand, revenue, cost, fixed)
    np.testing.assert_allclose(scored.expected_profit, profits[item, other], atol=1e-9)


def test_there_is_no_cap_on_the_quantity():
    counts = np.array([10**3, 10**6, 10**10])
    plan = eb.newsvendor(naive(counts), revenue=1.0, cost=0.25)
    np.testing.assert_array_equal(plan.quantity, stats.poisson.ppf(0.75, counts))


def test_a_cost_too_small_for_one_minus_the_cdf():
    quantity = eb.newsvendor(naive([3]), revenue=1.0, cost=1e-30).quantity[0]
    assert stats.poisson.sf(quantity, 3) <= 1e-30 < stats.poisson.sf(quantity - 1, 3)


def test_cost_at_or_above_revenue_stocks_nothing():
    plan = eb.newsvendor(naive([10**6] * 3), revenue=[1, 1, 0], cost=[1, 2, 0])
    assert plan.quantity.tolist() == [0, 0, 0]
    assert plan.expected_profit.tolist() == [0, 0, 0]


def test_an_item_that_only_breaks_even_is_not_stocked():
    demand = naive([5])
    earned = eb.newsvendor(demand, 1.0, 0.5).expected_profit
    assert eb.newsvendor(demand, 1.0, 0.5, earned).quantity == 0
    assert eb.newsvendor(demand, 1.0, 0.5, earned - 1e-9).quantity == 5


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        (([1, -1], 0.5, 0), "revenue must .* at item 1"),
        ((1, [np.nan, 0.5], 0), "cost must .* at item 0"),
        ((1, 0.5, [0, np.inf]), "fixed_cost must .* at item 1"),
        ((1, [0.5, 0], 0), "cost must be positive where revenue is.* at item 1"),
        (([1, 2, 3], 0.5, 0), "revenue must be one number or one per item"),
    ],
)
def test_bad_prices_name_the_argument_and_the_item(prices, message):
    with pytest.raises(eb.InputError, match=message):
        eb.newsvendor(naive([1, 2]), *prices)


@pytest.mark.parametrize(
    ("method", "profits"),
    [
        ("naive", [279.540, 247.724, 198.524, 172.006, 170.206]),
        ("npmle", [423.478, 370.704, 364.316, 355.916, 352.520]),
    ],
)
def test_book_profits(data_dir, method, profits):
    books = pd.read_csv(data_dir / "books.csv")
    demand = eb.fit(books.sales_2022, method=method).predict(books.sales_2022)
    for fixed, expected in enumerate(profits, start=3):
        prices = 0.2 * books.price, 0.08 * books.price, fixed
        quantity = eb.newsvendor(demand, *prices).quantity
        earned = eb.realised_profit(quantity, books.sales_2023, *prices).sum()
        assert earned == pytest.approx(expected, abs=5e-4)
