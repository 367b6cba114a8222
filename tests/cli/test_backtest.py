import numpy as np
import polars as pl
import pytest
from scipy import stats


def test_the_naive_methods_profit_is_what_its_plans_would_have_earned(run):
    units = np.random.default_rng(0).poisson(3, (40, 6))
    price = np.where(np.arange(40) == 0, np.nan, 10)
    pl.DataFrame(units, list("123456")).with_columns(price=price).write_csv("wide.csv")
    result = run("backtest wide.csv --holdout 2 --revenue price --cost 3 --method naive")
    profit = 0
    for origin in (4, 5):
        stock = stats.poisson.ppf(0.7, units[1:, :origin].mean(axis=1))
        profit += (10 * np.minimum(stock, units[1:, origin]) - 3 * stock).sum()
    assert result.table["method"].to_list() == ["naive", "empirical"]
    assert result.table["profit"][0] == pytest.approx(profit)
    assert "Left out: --revenue 'price' is missing, for 1 item" in result.stderr


def test_the_default_compares_the_history_model_with_the_others(run):
    result = run("backtest history.csv --holdout 1")
    assert result.table["method"].to_list() == ["history", "smooth", "naive", "empirical"]
    assert "a unit sells for 1 and costs 0.4" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("catalogue.csv --holdout 2", "needs sales by period"),
        ("history.csv --holdout 24", "--holdout"),
        ("history.csv --holdout 0", "--holdout"),
        ("history.csv --holdout 2 --revenue price", "both --revenue and --cost"),
        ("history.csv --holdout 2 --method best", "--method"),
    ],
)
def test_bad_input(refused, arguments, message):
    assert message in refused(f"backtest {arguments}")
