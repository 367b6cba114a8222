"""Frames in place of arrays."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

import eb_jax as eb
from eb_jax.workflow.steps.align import align_history
from eb_jax.workflow.steps.by_item import by_code

UNITS = np.random.default_rng(0).poisson([[1], [4], [9]], (3, 6))
CODES = [2001, 70, 9000]
MONTHS = pd.date_range("2025-01-01", periods=6, freq="MS")
WIDE = pd.DataFrame(UNITS, CODES, MONTHS)
NAMED = WIDE.set_axis(MONTHS.strftime("%Y-%m"), axis=1)
LONG = WIDE.rename_axis(index="unique_id", columns="ds").stack().rename("y").reset_index()
NUMBERED = LONG.assign(ds=np.tile(np.arange(6), 3))


def unlabelled(sales, given):
    panel, covariates = align_history(sales, given)
    return panel.units, panel.items, covariates


def as_polars(frame):
    return pl.DataFrame({str(name): frame[name].tolist() for name in frame})


FRAMES = {
    "wide": WIDE,
    "newest first": WIDE.iloc[:, ::-1],
    "periods": WIDE.set_axis(MONTHS.to_period("M"), axis=1),
    "numbered names, newest first": WIDE.set_axis([f"m{n}" for n in range(6)], axis=1).iloc[
        :, ::-1
    ],
    "an id column": NAMED.reset_index(names="item_id"),
    "an id column and a price": as_polars(NAMED.assign(price=9.5).reset_index(names="sku")),
    "an id column and no names": pd.DataFrame(UNITS).assign(id=CODES),
    "an id with a name of its own": NAMED.reset_index(names="pieza"),
    "dates down the index": WIDE.T,
    "dates down the index, newest first": WIDE.T[::-1],
    "dates as text down the index": NAMED.T,
    "periods down the index": WIDE.T.to_period("M"),
    "dates down a column": as_polars(WIDE.T.reset_index(names="date")),
    "long": LONG,
    "long and all numbers": NUMBERED,
    "long, in polars": as_polars(NUMBERED),
    "long, with dates as numbers": LONG.assign(ds=LONG.ds.dt.strftime("%Y%m%d").astype(int)),
    "long, with categories and a zone": LONG.astype({"unique_id": "category", "y": "Int64"}).assign(
        ds=LONG.ds.dt.tz_localize("Asia/Tokyo")
    ),
    "long, indexed": LONG.set_index(["unique_id", "ds"]),
    "long, indexed by date": LONG.set_index("ds"),
    "a series": LONG.set_index(["unique_id", "ds"])["y"],
    "pivoted": LONG.pivot(index="unique_id", columns="ds").loc[CODES],
}


@pytest.mark.parametrize("name", FRAMES)
def test_labels_give_the_clean_table(name):
    units, items, _ = unlabelled(FRAMES[name], {})
    assert (units.tolist(), items.tolist()) == (UNITS.tolist(), list(map(str, CODES)))


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(UNITS),
        pd.DataFrame(UNITS[:, ::-1]).iloc[:, ::-1],
        pd.DataFrame(UNITS, list("AAB"), list("uvwxyz")),
        pd.DataFrame(UNITS, columns=["a", "b", "c", "d", "mid", "paid"]),
        pl.DataFrame(UNITS),
    ],
)
def test_labels_that_say_nothing_leave_the_order_alone(frame):
    assert np.asarray(unlabelled(frame, {})[0]).tolist() == UNITS.tolist()


def test_frames_passed_beside_the_sales_are_matched_by_label():
    given = {"drivers": {"price": (WIDE + 1).T[CODES[::-1]][::-1]}}
    given["attributes"] = {"kind": pd.Series(list("zyx"), CODES[::-1])}
    settings = unlabelled(LONG, given | {"sold_out": WIDE.T > 4})[2]
    assert settings["sold_out"].tolist() == (UNITS > 4).tolist()
    assert settings["drivers"]["price"].tolist() == (UNITS + 1).tolist()
    assert settings["attributes"]["kind"] == list("xyz")


def test_a_calendar_and_a_frame_of_events_are_matched_by_date_and_code():
    months = pd.date_range("2024-11-01", periods=9, freq="MS")
    calendar = pd.DataFrame({"heat": np.arange(9), "fair": list("abcdefghi")}, months)[::-1]
    drivers = unlabelled(WIDE, {"drivers": calendar})[2]["drivers"]
    assert drivers["heat"].tolist() == [list(range(2, 9))]
    assert drivers["fair"].tolist() == [list("cdefghi")]
    events = WIDE.map(lambda units: "fair" if units > 4 else "")
    for frame in (events.iloc[::-1, ::-1], events.T, events[::-1].reset_index(names="sku")):
        found = unlabelled(WIDE, {"drivers": {"event": frame}})[2]["drivers"]["event"]
        assert found.tolist() == events.to_numpy().tolist()
    with pytest.raises(eb.InputError, match="lacks '70'"):
        unlabelled(WIDE, {"sold_out": WIDE.rename({70: 71})[::-1] > 4})


def test_fit_history_and_backtest_take_frames_and_sales():
    clean = eb.fit_history(UNITS).predict().mean()
    np.testing.assert_allclose(eb.fit_history(NUMBERED).predict().mean(), clean)
    price = np.array([2.0, 3.0, 4.0])
    settings = {"holdout": 2, "methods": ["empirical"]}
    profit = eb.backtest(UNITS, revenue=price, **settings).profit_by_origin.tolist()
    for sales, revenue in [
        (WIDE.T[::-1], price),
        (WIDE.T, pd.Series(price, CODES).rename_axis("sku")[::-1]),
        (WIDE.T, pd.Series(price, CODES)[::-1]),
        (LONG, pd.Series(price, CODES)[::-1]),
        (eb.read_sales(NAMED.assign(price=price)), "price"),
    ]:
        assert eb.backtest(sales, revenue=revenue, **settings).profit_by_origin.tolist() == profit


def test_a_period_chosen_for_a_log_is_said():
    log = pd.DataFrame({"item": "A", "date": pd.date_range("2025-01-06", periods=56), "qty": 1})
    with pytest.warns(UserWarning, match="added up by week"):
        assert unlabelled(log.drop(3), {})[0].shape == (1, 8)


def test_plain_arrays_need_no_table_library():
    code = (
        "import sys, eb_jax as eb; eb.fit_history, eb.replay, eb.replenish;"
        "eb.backtest([[1, 2]], 1, methods='empirical');"
        "assert not {'polars', 'pandas', 'jinja2'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_sorted_frames_row_numbers_are_not_taken_for_codes():
    frame = pd.DataFrame({"sku": [1, 2, 3], "price": [3.0, 5.0, 9.0], "sales": [4, 5, 6]})[::-1]
    with pytest.raises(ValueError, match="Give the column's name"):
        eb.plan(frame, revenue=frame.price, cost=1, method="naive")
    with pytest.raises(ValueError, match="Give the column's name"):
        eb.plan(frame, revenue=frame.price - frame.sales, cost=1, method="naive")
    assert by_code("revenue", frame.set_index("sku").price, ["1", "2", "3"]) == [3, 5, 9]
    with pytest.raises(ValueError, match="Give the column's name"):
        by_code("revenue", frame.reset_index().price, ["2", "1", "0"])


EARLIER = pd.date_range("2024-11-01", periods=8, freq="MS")


@pytest.mark.parametrize(
    "drivers",
    [
        {"x": pd.Series(range(8), EARLIER.strftime("%Y-%m-%d"))},
        {"x": pd.Series(range(8), EARLIER.date)},
        pd.DataFrame({"when": EARLIER, "x": range(8)}),
        pl.DataFrame({"date": list(EARLIER.date), "x": range(8)}).reverse(),
    ],
)
def test_a_calendar_is_matched_by_date_however_that_is_written(drivers):
    found = unlabelled(WIDE, {"drivers": drivers})[2]["drivers"]
    assert {name: x.tolist() for name, x in found.items()} == {"x": [[2, 3, 4, 5, 6, 7]]}


def test_a_long_or_numbered_driver_keeps_each_items_own_values():
    long = LONG.set_index(["unique_id", "ds"])["y"]
    days = pd.DataFrame(np.c_[[9, 9, 9], UNITS], CODES, [f"d_{n}" for n in range(1, 8)])
    for sales, driver in (long, long[::-1]), (WIDE, long.swaplevel()), (days.iloc[:, 1:], days):
        found = unlabelled(sales, {"drivers": {"x": driver}})[2]["drivers"]["x"]
        assert found.tolist() == UNITS.tolist()
    with pytest.raises(eb.InputError, match="for each row of the frame"):
        eb.fit_history(LONG, drivers={"x": LONG["y"]})


def test_attributes_are_matched_by_a_column_of_codes():
    kinds = pl.DataFrame({"sku": CODES[::-1], "kind": list("zyx")})
    assert unlabelled(WIDE, {"attributes": kinds})[2]["attributes"] == {"kind": list("xyz")}


def test_labels_that_cannot_be_matched_are_never_passed_over():
    with pytest.raises(eb.InputError, match="lacks '2001'"):
        unlabelled(WIDE, {"drivers": {"x": WIDE.set_axis(list("abc"))}})
    with pytest.warns(UserWarning, match="matched by position"):
        unlabelled(WIDE, {"attributes": {"x": pd.Series([1, 2, 3], list("abc"))}})
    with pytest.warns(UserWarning, match="matched by position"):
        unlabelled(WIDE, {"attributes": {"x": pd.Series([1, 2, 3], [9000, 71, 2001])}})
    with pytest.warns(UserWarning, match="taken to be oldest first"):
        unlabelled(WIDE.iloc[:, ::-1], {"sold_out": UNITS > 4})
    for columns in MONTHS[-1:], [3]:
        with pytest.raises(eb.InputError, match="a column for each coming period"):
            by_code("arriving", pd.DataFrame(30, CODES, columns), list(map(str, CODES)))


def test_a_fit_refuses_labels_in_another_order_than_its_own():
    fit = eb.fit_history(WIDE.iloc[:, :4])
    assert "periods=6" in repr(fit.update(WIDE.iloc[:, 4:]))
    for wrong in WIDE, WIDE.iloc[:, :3:-1], WIDE.iloc[:, 5:]:
        with pytest.raises(eb.InputError, match="from 2025-05-01 on"):
            fit.update(wrong)
    with pytest.raises(eb.InputError, match="another order"):
        fit.predict(pd.Series([1, 2, 3], CODES)[::-1])
