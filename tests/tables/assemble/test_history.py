"""What becomes of the untidy parts of a transaction log."""

import collections
import csv
import datetime
import gzip

import numpy as np
import pytest

from eb_jax.core.errors import InputError
from eb_jax.tables import limits
from eb_jax.tables.sales import read_sales
from eb_jax.workflow.steps.inputs import gather

PRICE = {"revenue": "price"}


def log(*lines, start="2025-01-01", end="2025-03-31", weekdays="1111111"):
    """The lines, among one sale a day of an item Z, which sets the days the log covers."""
    days = np.arange(np.datetime64(start), np.datetime64(end) + np.timedelta64(1, "D"))
    daily = [f"Z,{day},1,1" for day in days[np.is_busday(days, weekdays)]]
    return "\n".join(["item,date,quantity,price", *lines, *daily])


def test_a_cancelled_order_vanishes_and_a_return_never_goes_below_zero(read):
    sales = read(
        log(
            *["A,2025-01-05,2,3", "A,2025-02-27,74000,3", "A,2025-03-02,-74000,3"],
            *["B,2025-01-09,-5,3", "B,2025-02-09,1,3"],
        ),
        period="month",
    )
    assert sales.units[:2].tolist() == [[2, 0, 0], [0, 1, 0]]
    assert "2 rows of returns or cancellations (74,005 units)" in " ".join(sales.notes)
    assert "Ignored 5 returned units" in " ".join(sales.notes)


def test_returns_match_a_stack_of_units(read):
    rng, rows, expected = np.random.default_rng(0), [], []
    for item in range(200):
        lines, stack = rng.integers([1, -4], [4, 7], (1 + item % 8, 2)).tolist(), []
        for month in (1, 2, 3):
            net = sum(units for when, units in lines if when == month)
            stack = stack + [month] * net if net >= 0 else stack[:net]
        rows += [f"A{item},2025-0{month}-10,{units},1" for month, units in lines]
        expected.append([stack.count(month) for month in (1, 2, 3)])
    assert read(log(*rows), period="month", demand="+quantity").units[:-1].tolist() == expected


def test_zero_prices_are_not_sales_and_the_median_price_is_used(look_up):
    lines = ["A,2025-01-05,1,2", "A,2025-01-06,1,3", "A,2025-01-07,1,90", "A,2025-01-08,-50,0"]
    sales = look_up(log(*lines, "B,2025-01-05,9,0"), PRICE, period="month")
    assert sales.sales.counts[:2].tolist() == [3, 0]
    assert sales.values["revenue"][:2].tolist() == [3, 0]
    assert "2 rows with a zero or negative price (59 units)" in " ".join(sales.notes)
    assert "'price' varies within 1 item" in " ".join(sales.notes)


@pytest.mark.parametrize(
    ("span", "period", "first", "last"),
    [
        (("2025-01-15", "2025-04-10"), "month", "2025-02", "2025-03"),
        (("2025-01-02", "2025-04-29"), "month", "2025-01", "2025-04"),
        (("2025-01-07", "2025-02-01"), "week", "2025-01-13", "2025-01-20"),
        (("2025-01-06", "2025-01-31", "1111100"), "week", "2025-01-06", "2025-01-27"),
        (("2025-01-08", "2025-01-30", "1111100"), "week", "2025-01-13", "2025-01-20"),
    ],
)
def test_incomplete_periods_are_left_out_but_closed_days_are_not_missing(
    read, span, period, first, last
):
    covered = dict(zip(["start", "end", "weekdays"], span, strict=False))
    labels = read(log(**covered), period=period).periods
    assert (labels[0], labels[-1]) == (first, last)


def test_an_item_sold_only_in_an_incomplete_period_is_still_listed(read):
    sales = read(log("A,2025-04-02,7,1", end="2025-04-03"), period="month")
    assert (sales.items[0], sales.counts[0]) == ("A", 0)
    assert "Left out the incomplete last month (2025-04, 10 units)." in sales.notes


def test_periods_before_the_first_sale(read):
    content = log("A,2025-02-05,2,1")
    assert read(content, period="month").units[0].tolist() == [0, 2, 0]
    late = read(content, period="month", from_first_sale=True)
    np.testing.assert_equal(late.units[0], [np.nan, 2, 0])


def test_a_panel_that_lists_its_zeros_leaves_absent_periods_unobserved(read):
    content = "unique_id,ds,y\nA,2025-01-01,0\nA,2025-02-01,1\nA,2025-03-01,0\nB,2025-02-01,2\n"
    np.testing.assert_equal(read(content).units, [[0, 1, 0], [np.nan, 2, np.nan]])
    assert read(content, empty_as_zero=True).units[1].tolist() == [0, 2, 0]


def test_codes_differing_in_case(read):
    content = log("85a,2025-01-05,2,1", "85A,2025-01-06,3,1")
    apart, merged = read(content, period="month"), read(content, period="month", merge_case=True)
    assert apart.items.tolist() == ["85a", "85A", "Z"]
    assert "--merge-case" in " ".join(apart.notes)
    assert (merged.items.tolist(), merged.counts[0]) == (["85a", "Z"], 5)


def test_rows_with_no_item_or_no_date_are_counted(read):
    notes = " ".join(read(log(",2025-01-05,2,1", "A,,3,1", "A,NULL,4,1")).notes)
    assert "1 row of sales.csv with no item code (line 2)" in notes
    assert "2 rows of sales.csv with no date (first on line 3)" in notes


def test_each_row_can_be_one_unit(read):
    content = "item,month\nA,2025-01\nA,2025-01\nB,2025-02\n"
    assert read(content, demand="1").units.tolist() == [[2, 0], [0, 1]]


@pytest.mark.parametrize("date", ["0202-01-05", "2052-01-05", "2015-01-05", "2026-02-05", "soon"])
def test_one_mistyped_date_is_named(read, date):
    with pytest.raises(InputError, match=f"line 3, column 'date', item 'B': '{date}'"):
        read(log("A,2025-01-05,2,1", *[f"B,{date},2,1"] * 3), period="day")


def test_refusals(read, monkeypatch):
    with pytest.raises(InputError, match="no complete year"):
        read(log(), period="year")
    monkeypatch.setitem(limits.LIMITS, "items x periods", 50)
    with pytest.raises(InputError, match=r"90 days.*longer --period"):
        read(log(), period="day")


@pytest.mark.slow
def test_the_public_retail_log_against_a_plain_loop(data_dir):
    path = data_dir / "online_retail_transactions.csv.gz"
    sales = gather(read_sales(path, period="week"), {"revenue": "UnitPrice"}).sales
    sold, returned, codes = collections.Counter(), set(), {}
    with gzip.open(path, "rt", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            code = codes.setdefault(row["StockCode"], row["StockCode"])
            day = datetime.date.fromisoformat(row["InvoiceDate"][:10])
            if float(row["UnitPrice"]) > 0:
                sold[code, str(day - datetime.timedelta(day.weekday()))] += int(row["Quantity"])
                returned.update([code] * (int(row["Quantity"]) < 0))
    assert sales.items.tolist() == list(codes)
    assert (sales.periods[0], sales.periods[-1]) == ("2010-12-06", "2011-11-28")
    assert sales.units.max() < 74_000
    for code, units in zip(codes, sales.units.tolist(), strict=True):
        assert code in returned or units == [sold[code, week] for week in sales.periods]
