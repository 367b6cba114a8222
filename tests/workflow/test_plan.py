import io
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from typer.testing import CliRunner

import eb_jax as eb
from eb_jax.cli import app

EXAMPLES = Path(__file__).parents[2] / "examples"
ITEMS = pd.DataFrame({"sku": ["007", "B"], "sold": [8, 20], "price": [10, 25], "note": ["x", "y"]})


def test_the_library_and_the_command_write_the_same_file(tmp_path):
    log = tmp_path / "log.csv"
    gift = pl.read_csv(EXAMPLES / "sales_log.csv")[0].with_columns(price=0.0, quantity=500)
    log.write_text((EXAMPLES / "sales_log.csv").read_text() + gift.write_csv(include_header=False))
    flags = "--period month --keep price --revenue price --cost 0.5*price --method naive"
    printed = CliRunner().invoke(app, ["plan", str(log), *flags.split()]).stdout
    for source in (
        log,
        pd.read_csv(log, dtype={"item": str}),
        pl.read_csv(log, try_parse_dates=True, schema_overrides={"item": pl.String}),
    ):
        sales = eb.read_sales(source, period="month", keep="price")
        eb.plan(sales, "price", "0.5*price", method="naive").write(tmp_path / "plan.csv")
        assert (tmp_path / "plan.csv").read_text() == printed
    assert pl.read_csv(io.StringIO(printed))["demand"].sum() == sales.counts.sum() - 500
    with pytest.raises(eb.InputError, match="would overwrite"):
        eb.plan(log, 2, 1, method="naive").write(log)


@pytest.mark.parametrize(
    "cost",
    [
        "0.6*price",
        [6, 15],
        {"B": 15, "007": 6},
        pd.Series([15, 6], ["B", "007"]),
        0.6 * ITEMS["price"],
    ],
)
def test_values_by_column_position_or_code(cost):
    plan = eb.plan(eb.read_sales(ITEMS, keep="note"), "price", cost, method="naive")
    table = pd.DataFrame(plan.table())
    assert table["quantity"].tolist() == stats.poisson.ppf(0.4, [8, 20]).tolist()
    assert table.iloc[:, :2].to_dict("list") == {"item": ["007", "B"], "note (input)": ["x", "y"]}
    assert repr(plan).startswith("StockPlan(2 of 2 items stocked, 26 units")


@pytest.mark.parametrize(
    ("call", "argument", "message"),
    [
        (lambda: eb.read_sales(ITEMS, demand="sol"), "demand", "`demand`: .*Nearest: 'sold'"),
        (lambda: eb.read_sales(ITEMS, period="daily"), "period", "`period` must be day"),
        (lambda: eb.read_sales(np.zeros(3)), "sales", "paths, or pandas or polars"),
        (lambda: eb.plan(ITEMS, "prise", 1), "revenue", "`revenue`: .*Nearest: 'price'"),
        (lambda: eb.plan(ITEMS, 2, [1, 1, 1]), "cost", "one per item"),
        (lambda: eb.plan(ITEMS, 2, 1, order_budget=5), "order_budget", "needs `on_hand`"),
        (lambda: eb.plan(ITEMS, 2, 1, on_hand=[0, 0.5], method="naive"), "on_hand", "item 'B'"),
    ],
)
def test_errors_name_arguments_and_not_flags(call, argument, message):
    with pytest.raises(eb.InputError, match=message) as caught:
        call()
    assert caught.value.argument == argument
    assert "--" not in str(caught.value)


@pytest.mark.slow
def test_totals_pass_on_their_attributes_and_sold_out_flags():
    items = pl.read_csv(EXAMPLES / "catalogue.csv").with_columns(out=pl.col("sales") > 12)
    sales = eb.read_sales(items, attributes="category", sold_out="out")
    about = {"attributes": {"category": items["category"]}, "sold_out": items["out"]}
    right = eb.fit(items["sales"], method="gamma", **about).predict(items["sales"], **about)
    np.testing.assert_allclose(eb.plan(sales, 2, 1, method="gamma").demand.mean(), right.mean())
