"""What a file says beyond the sales reaches the history model, and no future sale does."""

import tracemalloc

import numpy as np
import pandas as pd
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


@pytest.mark.parametrize("form", ["file", "log", "polars", "calendar", "pandas", "wide", "many"])
def test_free_text_is_refused_before_it_fills_the_memory(form, tmp_path):
    days = np.datetime64("2000-01-01") + np.arange(20_000)
    text = ["x" * 2000, *["a", "b"] * 9_999, "a"]
    text = list(map("remark {}".format, range(20_000))) if form == "many" else text
    log = pl.DataFrame({"sku": "A", "date": days, "sold": 1, "remark": text})
    log.write_csv(path := tmp_path / "log.csv")
    beside = {
        "polars": {"remark": log["remark"]},
        "calendar": log.select("date", "remark"),
        "pandas": {"remark": pd.Series(text, pd.DatetimeIndex(days))},
        "wide": {"remark": pd.DataFrame({"A": text}, pd.DatetimeIndex(days))},
    }
    tracemalloc.start()
    with pytest.raises(eb.InputError, match="free text"):  # noqa: PT012
        if form in beside:
            eb.fit_history(np.ones((1, 20_000)), dates=days, drivers=beside[form])
        else:
            eb.read_sales(path if form == "file" else log, drivers="remark")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 80e6  # as an array of text it takes 160 MB
