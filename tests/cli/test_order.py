from pathlib import Path

import numpy as np
import polars as pl
import pytest

import eb_jax as eb
from eb_jax.workflow.steps.inputs import gather
from eb_jax.workflow.steps.supply import take_units, usable_terms

COSTS = "--holding-cost 0.2 --shortage-cost 2"
ORDER = f"order weeks.csv --join shelf.csv --on-hand stock {COSTS}"
SALES = np.random.default_rng(0).poisson([[6], [3], [9], [1]], (4, 20))
WEEKS = np.datetime64("2025-01-06") + 7 * np.arange(20)  # the coming week starts on 26 May


@pytest.fixture(autouse=True)
def files(examples):
    columns = dict(zip(WEEKS.astype(str), SALES.T, strict=True))
    pl.DataFrame({"item": list("ABCD"), **columns}).write_csv("weeks.csv")
    Path("shelf.csv").write_text(
        "item,stock,lead_days,due,pack\nD,40,7,0,1\nC,0,14,9,\nB,-2,,0,1\nA,9,14,4,6\n"
    )


def test_the_command_gives_the_orders_of_the_library(run):
    Path("open.csv").write_text(
        "item,quantity,due\nA,4,2025-06-02\nC,5,2025-05-01\nC,4,2025-05-26\n"
    )
    result = run(f"{ORDER} --lead-time lead_days --pack-size pack --open-orders open.csv")
    expected = eb.replenish(
        eb.fit_history(eb.read_sales("weeks.csv")),
        on_hand=[9, 0, 0, 40],
        arriving=[[0, 4], [0, 0], [9, 0], [0, 0]],
        lead_time=[2, 0, 2, 1],
        pack_size=[6, 1, 1, 1],
        holding_cost=0.2,
        shortage_cost=[2, 0, 2, 2],
    )
    table = result.table
    assert table["order"].to_list() == expected.order.tolist()
    assert table["lead_time"].to_list() == [2, None, 2, 1]
    assert table["status"].to_list()[1:] == ["not planned", "urgent", "excess"]
    assert table["note"][1] == "not planned: lead time is missing"
    for note in (
        "is in days, as its name says; converted to weeks",
        "5 overdue units",
        "--on-hand is negative for 1 item (first: 'B'); taken as 0",
        "--pack-size is missing or 0 for 1 item (first: 'C'); taken as 1",
    ):
        assert note in result.stderr


def test_a_lead_time_in_days_and_a_column_of_open_orders(run):
    result = run(f"{ORDER} --lead-time 14 --lead-time-unit days --on-order due")
    assert result.table["lead_time"].to_list() == [2] * 4
    assert result.table["position"].to_list() == [13, 0, 9, 40]
    assert "arrive evenly" in result.stderr


@pytest.mark.parametrize(
    ("time", "weeks"),
    [
        *[("DaysToShip", 2), ("working_days", 3), ("lead (months)", 5), ("lead", 3)],
        *[("2", 2), ("10days", 2), ("2w", 2)],
    ],
)
def test_the_text_or_a_columns_name_gives_the_unit_of_either_time(time, weeks):
    columns = {"DaysToShip": 14, "working_days": 11, "lead (months)": 1, "lead": 3}
    sales = pl.read_csv("weeks.csv").with_columns(**columns)
    given = {"lead_time": time, "review": time, "holding_cost": 1, "shortage_cost": 1}
    units = take_units(given, None)
    terms, _ = usable_terms(gather(sales, given | {"order_cost": 0}), units, "")
    assert (terms["lead_time"][0], terms["review"][0]) == (weeks, weeks)


def test_customers_may_wait_for_some_items_only():
    terms = {"lead_time": 0, "review": "7days", "holding_cost": 0.2, "shortage_cost": 2}
    stock, waiting = dict.fromkeys("ABCD", -2), [True, False, False, True]
    table = eb.order("weeks.csv", on_hand=stock, backorders=waiting, **terms).table()
    assert table["position"].tolist() == [-2, 0, 0, -2]


def test_an_item_with_no_order_says_why():
    terms = {"on_hand": 0, "lead_time": 0, "holding_cost": 0.2, "cost": [1, 1, 99, 1]}
    purchases = eb.order("weeks.csv", shortage_cost=[2, 2, 2, 0.01], order_budget=50, **terms)
    assert purchases.table()["status"] == ["order", "order", "deferred", "not stocked"]
    assert "by the budget" in purchases.table()["note"][2]
    assert "The budget cuts 1 order" in purchases.summary()


def test_negative_stock_is_owed_where_customers_wait(run):
    result = run(f"{ORDER} --lead-time 0 --backorders")
    assert result.table["position"][1] == -2
    assert result.table["order"][1] == result.table["order_up_to"][1] + 2


@pytest.mark.parametrize(
    ("suffix", "read"), [("xlsx", pl.read_excel), ("parquet", pl.read_parquet)]
)
def test_files_are_written_within_the_budget(run, suffix, read):
    run(
        f"{ORDER} --lead-time lead_days --cost 2.5 --order-budget 21 --report o.html"
        f" -o list.{suffix}"
    )
    table = read(f"list.{suffix}")
    assert (table["order"].sum(), table["order_value"].sum()) == (8, 20)
    assert table["service_level"][1] is None
    assert "of the budget of 21.00" in Path("o.html").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--lead-time 1 --order-budget 5", "--order-budget needs --cost"),
        ("--lead-time 1 --order-budget 5 --cost 1 --min-service 0.9", "must be at least"),
        ("--lead-time 1 --min-service 95", "0.95 for 95%"),
        ("--lead-time 1 --on-order due --open-orders shelf.csv", "not both"),
        ("--lead-time 1 --open-orders open_orders.csv -o open_orders.csv", "would overwrite"),
        ("--lead-time 3d --lead-time-unit week", "is in days, but"),
    ],
)
def test_refusals(refused, flags, message):
    assert message in refused(f"{ORDER} {flags}")


def test_days_need_dated_sales(refused):
    line = f"order catalogue.csv --on-hand on_hand --lead-time 9days {COSTS}"
    assert "do not say how long a period is" in refused(line)


@pytest.mark.slow
def test_a_backtest_with_a_lead_time_is_the_replay(run, refused):
    line = f"backtest weeks.csv --holdout 4 {COSTS}"
    result = run(f"{line} --lead-time 7days --curve curve.csv")
    expected = eb.replay(Path("weeks.csv"), 4, lead_time=1, holding_cost=0.2, shortage_cost=2)
    assert result.table["cost"].to_list() == pytest.approx(expected.table()["cost"])
    assert pl.read_csv("curve.csv")["stock"].to_list() == pytest.approx(expected.curve()["stock"])
    assert "--holding-cost needs --lead-time" in refused(line)
    assert "--revenue cannot go with --lead-time" in refused(f"{line} --lead-time 1 --revenue 2")


def test_values_with_labels_are_matched_to_a_labelled_fit():
    fit, pd = eb.fit_history(eb.read_sales("weeks.csv")), pytest.importorskip("pandas")
    stock = pd.DataFrame({"now": [4, 3, 2, 1], "due": [0, 0, 0, 10]}, index=list("DCBA"))
    terms = {"lead_time": 1, "holding_cost": 0.2, "shortage_cost": 2}
    table = eb.replenish(fit, on_hand=stock["now"], arriving=stock[["due"]], **terms).table()
    assert list(zip(table["item"], table["position"], strict=True))[:2] == [("A", 11), ("B", 2)]
