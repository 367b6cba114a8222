"""What a file says beyond the sales reaches the history model, and no future sale does."""

import numpy as np
import polars as pl
import pytest

import eb_jax as eb
from eb_jax.studies import backtest as replay

RNG = np.random.default_rng(0)
DATES = np.datetime64("2025-01-06") + 7 * np.arange(25)
PROMO = RNG.random((40, 25)) < 0.25
UNITS = RNG.poisson(4 + 12 * PROMO[:, :24])
KINDS = np.repeat(["bread", "cake"], 20)
ABOUT = {"attributes": {"kind": KINDS}, "drivers": {"promo": PROMO}, "sold_out": UNITS > 20}


@pytest.fixture(scope="module")
def sales():
    def column(table):
        return np.pad(table.astype(float), [(0, 0), (0, 1)], constant_values=np.nan).ravel()

    rows = {"item": np.repeat(np.arange(40), 25), "week": np.tile(DATES, 40), "sold": column(UNITS)}
    rows |= {"promo": PROMO.ravel(), "out": column(UNITS > 20), "kind": np.repeat(KINDS, 25)}
    return eb.read_sales(pl.DataFrame(rows), attributes="kind", drivers="promo", sold_out="out")


@pytest.mark.slow
def test_a_plan_stocks_for_the_planned_promotion(sales):
    right = eb.fit_history(UNITS, dates=DATES, **ABOUT).predict().mean()
    fit, plan = eb.fit_history(sales), eb.plan(sales, 1, 0.4)
    np.testing.assert_allclose([fit.predict().mean(), plan.demand.mean()], [right] * 2, rtol=1e-5)
    assert fit.items.tolist() == sales.items.tolist()
    assert plan.quantity[PROMO[:, 24]].min() > 1.5 * plan.quantity[~PROMO[:, 24]].max()


def test_a_round_of_a_back_test_sees_no_later_sale(sales, monkeypatch):
    seen = []

    def record(method, past, horizon, forecast=replay.forecast, **about):
        seen.append((past, about))
        return forecast("empirical", past, horizon)

    monkeypatch.setattr(replay, "forecast", record)
    with pytest.warns(UserWarning, match="Left out: `revenue` is missing, for 1 item"):
        eb.backtest(sales, 4, horizon=2, methods="history", revenue=[np.nan] + [1] * 39)
    for origin, (past, about) in zip((20, 22), seen, strict=True):
        np.testing.assert_equal(past, UNITS[1:, :origin])
        np.testing.assert_equal(about["sold_out"], UNITS[1:, :origin] > 20)
        np.testing.assert_equal(about["drivers"]["promo"], PROMO[1:, : origin + 2])
        assert (about["dates"][0], len(about["attributes"]["kind"])) == (DATES[0], 39)
