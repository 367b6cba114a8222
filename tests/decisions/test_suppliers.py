"""Offers, minimums and parts of periods, against enumeration and plain simulation."""

import functools
import itertools

import numpy as np
import polars as pl
import pytest
from scipy import stats

import eb_jax as eb
from eb_jax.decisions.ordering import purchase
from eb_jax.decisions.ordering.forecasts import Forecast
from eb_jax.decisions.ordering.minimums import Menus, meet_minimums
from eb_jax.decisions.ordering.sourcing import Offers, choose
from eb_jax.decisions.ordering.terms import Terms
from eb_jax.decisions.ordering.timing import Deliveries


def random_menus(rng, items, sizes):
    packs = np.tile(np.arange(float(sizes)), (items, 1))
    packs += (packs > 0) * rng.integers(0, 3, (items, 1))
    best = rng.uniform(-1, sizes - 1, (items, 1))
    saving = rng.uniform(0.2, 3, (items, 1)) * (best**2 - (packs - best) ** 2)
    return Menus(
        packs,
        saving - (packs > 0) * rng.choice([0, 2], (items, 1)),
        rng.uniform(3, 30, items).round(2),
    )


@pytest.mark.parametrize("limited", [False, True])
def test_minimums_give_the_best_of_all_combinations(limited):
    supplier, rows = np.array([0, 0, 0, 1, 1, 2]), np.arange(6)
    every = np.array(list(itertools.product(range(5), repeat=6)))
    for seed in range(40):
        rng = np.random.default_rng(seed)
        menus, minimum = random_menus(rng, 6, 5), rng.uniform(0, 220, 3)
        money = rng.uniform(50, 400) if limited else np.inf
        values = (menus.packs[rows, every] * menus.pack_cost) @ np.eye(3)[supplier]
        allowed = ((values == 0) | (values >= minimum)).all(axis=1) & (values.sum(axis=1) <= money)
        savings = np.where(allowed, menus.saving[rows, every].sum(axis=1), -np.inf)
        found = meet_minimums(menus, supplier, minimum, money)
        [at] = np.flatnonzero((menus.packs[rows, every] == found).all(axis=1))
        assert savings[at] == pytest.approx(savings.max())


@pytest.mark.parametrize("money", [np.inf, 20_000.0])
def test_many_suppliers_come_close_to_an_integer_program(money):
    from scipy import optimize, sparse

    rng, items, sellers = np.random.default_rng(0), 600, 20
    menus, supplier = random_menus(rng, items, 5), rng.integers(0, sellers, items)
    minimum, spend = rng.uniform(500, 1800, sellers), menus.packs * menus.pack_cost[:, None]
    found = meet_minimums(menus, supplier, minimum, money)
    values = np.bincount(supplier, found * menus.pack_cost)
    assert ((values == 0) | (values >= minimum)).all()
    assert values.sum() <= money

    by_supplier = (np.arange(sellers)[:, None] == supplier.repeat(5)) * spend.ravel()
    one_each = sparse.hstack(
        [sparse.kron(sparse.eye(items), np.ones(5)), np.zeros((items, sellers))]
    )
    limits = [
        (one_each, 1, 1),
        (np.c_[by_supplier, -np.diag(minimum)], 0, np.inf),
        (np.c_[by_supplier, -1e4 * np.eye(sellers)], -np.inf, 0),
        (np.r_[spend.ravel(), 0 * minimum][None], 0, money),
    ]
    gains = np.r_[menus.saving.ravel(), 0 * minimum]
    best = optimize.milp(
        -gains, constraints=limits, integrality=1, bounds=(0, 1), options={"mip_rel_gap": 0.002}
    )
    assert menus.saving[menus.packs == found[:, None]].sum() >= -0.995 * best.fun


def simulated_cost(demand, lead_time, pack, least, holding, shortage):
    """A period's cost under the best of all reorder points, with lost sales."""
    points = np.arange(0, 2 * demand.mean() * (lead_time + 2) + 5)[:, None]
    stock = np.zeros((len(points), demand.shape[1]))
    coming, cost = [stock] * lead_time, 0
    for period, wanted in enumerate(demand):
        need = points - stock - sum(coming)
        coming = [*coming, np.ceil(np.maximum(need, least) / pack) * pack * (need > 0)]
        stock = stock + coming.pop(0) - wanted
        cost += (period >= 50) * (holding * stock.clip(0) - shortage * stock.clip(max=0))
        stock = stock.clip(0)
    return cost.mean(axis=1).min() / (len(demand) - 50)


def test_the_chosen_offer_costs_about_the_least_in_a_simulation_of_each():
    regrets, cheapest = [], []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        rate, price = rng.choice([1.0, 4.0, 12.0]), rng.uniform(9, 11, 3)
        lead_time, pack = rng.integers(0, 6, 3), rng.choice([1, 6, 12], 3)
        least, demand = rng.choice([0, 24, 100], 3), rng.poisson(rate, (450, 30))
        costs = price * rate + [
            simulated_cost(demand, *x, 0.1, 5) for x in zip(lead_time, pack, least, strict=True)
        ]
        given = {"lead_time": lead_time, "pack_size": pack, "min_order": least}
        terms = Terms.checked(3, on_hand=1000, holding_cost=0.1, shortage_cost=5, **given)
        offers = Offers(np.zeros(3, int), np.arange(3), price, np.ones(3, bool), terms)
        poisson = Forecast(
            np.array([rate]), None, None, 0, True, moments=lambda t, _, rate=rate: ([rate * t],) * 2
        )
        [chosen] = choose(poisson, offers, Deliveries(*np.zeros((3, 0))), 0)
        regrets.append(costs[chosen] / costs.min() - 1)
        cheapest.append(costs[price.argmin()] / costs.min() - 1)
    assert max(regrets) < 0.01
    assert max(cheapest) > 0.1  # so the price alone would not have passed


def test_parts_of_a_period_match_the_poisson_law():
    """A million periods of sales leave no doubt about the rate."""
    sales = pl.DataFrame({"item": ["A", "B"], "sold": 20_000_000, "exposure": 1e6, "stock": [6, 0]})
    terms = {"holding_cost": 1, "shortage_cost": 9, "backorders": True}
    table = eb.order(sales, on_hand="stock", lead_time=0.3, **terms).table()
    assert table["stockout_risk"][0] == pytest.approx(stats.poisson(6).sf(6), abs=0.04)
    assert table["expected_demand"] == pytest.approx([26, 26], rel=0.02)
    assert table["order"] + [6, 0] == pytest.approx([stats.poisson(26).ppf(0.9)] * 2, abs=1)


def costs_of_orders(rate, held, offers, holding, shortage):
    """For each size of today's order: what is paid, and all costs from now on, less a constant.

    By relative value iteration, with backorders and no lead time. Later orders have no budget.
    """
    stock, units = np.arange(-60, 200), np.arange(120)
    price = np.min([np.where((units % k == 0) & (units >= m), p, np.inf) for p, k, m in offers], 0)
    paid, chance = np.r_[0, price[1:] * units[1:]], stats.poisson(rate).pmf(units[:40])
    left = stock[:, None] - units[:40]
    period = (holding * left.clip(0) - shortage * left.clip(max=0)) @ chance
    value, after = np.zeros(len(stock)), (stock[:, None] + units).clip(max=stock[-1]) - stock[0]
    for _ in range(600):
        costs = paid + (period + value[(left - stock[0]).clip(0)] @ chance)[after]
        value = costs.min(axis=1) - costs.min()
    return paid, costs[held - stock[0]]


@pytest.mark.slow
def test_offers_within_a_budget_come_close_to_the_best_of_all_combinations():
    regrets, names = [], {"cost": "price", "pack_size": "pack", "min_order": "least"}
    terms = {"lead_time": 0, "holding_cost": 0.15, "shortage_cost": 5, "backorders": True}
    for seed in range(12):
        rng = np.random.default_rng(seed)
        rate, held, offers = rng.choice([2, 5, 12], 3), rng.integers(0, 4, 3), []
        for price in rng.uniform(5, 15, 3):
            large = price * rng.uniform(0.85, 0.97), 1, rng.choice([24, 48])
            boxed = price * rng.uniform(0.9, 1.05), rng.choice([6, 12]), 1
            offers.append([(price, 1, 1), large, boxed])
        rows = pl.DataFrame(np.vstack(offers), list(names.values()), orient="row")
        rows = rows.with_columns(item=np.repeat(list("XYZ"), 3), seller=np.tile(list("AAB"), 3))
        sold = {"item": list("XYZ"), "sold": rate * 10**6, "exposure": 1e6, "stock": held}
        sales = eb.read_sales(pl.DataFrame(sold), join=rows)
        each = [costs_of_orders(*item, 0.15, 5) for item in zip(rate, held, offers, strict=True)]
        paid, cost = (functools.reduce(np.add.outer, x) for x in zip(*each, strict=True))
        for budget in np.array([0.15, 0.4, 0.8]) * paid.ravel()[cost.argmin()]:
            found = eb.order(
                sales, on_hand="stock", supplier="seller", order_budget=budget, **terms, **names
            )
            assert found.spend <= budget
            at, best = tuple(found.order), cost[paid <= budget].min()
            regrets.append((cost[at] + found.spend - paid[at] - best) / (cost[0, 0, 0] - best))
    assert np.mean(regrets) < 0.02
    assert max(regrets) < 0.15


def test_offers_can_be_chosen_on_totals():
    sales = pl.DataFrame({"item": ["A", "B"], "sold": 20_000_000, "exposure": 1e6})
    offers = pl.DataFrame({"item": "A", "seller": ["X", "Y"], "price": [3, 2], "wait": 0.3})
    terms = {"holding_cost": 1, "shortage_cost": 9, "backorders": True, "lead_time": "wait"}
    read = eb.read_sales(sales, join=offers)
    found = eb.order(read, on_hand=6, supplier="seller", cost="price", **terms)
    assert found.table()["supplier"][0] == "Y"


def test_a_long_list_has_no_more_put_off_than_a_short_one(monkeypatch):
    """Sixty slow sellers reach the minimum cheaply together, and two dozen of them do not."""
    items = [f"K{number}" for number in range(60)]
    sales = pl.DataFrame({"item": items, "sold": 200_000, "exposure": 1e6, "seller": "A"})
    terms = {"lead_time": 0, "holding_cost": 0.1, "shortage_cost": 60, "backorders": True}
    terms |= {"on_hand": [0] * 5 + [2] * 55, "max_stock": 3, "cost": 10, "supplier": "seller"}
    for many in (purchase._MANY, 10):
        monkeypatch.setattr(purchase, "_MANY", many)
        assert eb.order(sales, supplier_minimum=650, **terms).spend == 650
