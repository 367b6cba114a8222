"""Totals, wide and long files are told apart, and their columns found, without flags."""

import re

import numpy as np
import pytest

from eb_jax.core.errors import InputError

UNITS = [[1, 0, 2, 0], [0, 3, 0, 1]]
MONTHS = ["2025-01", "2025-02", "2025-03", "2025-04"]


def wide(header, order=(0, 1, 2, 3)):
    rows = [
        f"{item},9.5," + ",".join(str(units[i]) for i in order)
        for item, units in zip("AB", UNITS, strict=True)
    ]
    return "\n".join([f"item,price,{header}", *rows])


def long(header, dates, zeros=True):
    rows = [
        f"{item},{date},{sold}"
        for item, units in zip("AB", UNITS, strict=True)
        for date, sold in zip(dates, units, strict=True)
        if sold or zeros
    ]
    return "\n".join([header, *rows])


HISTORIES = [
    wide(",".join(MONTHS)),
    wide("2025-04,2025-03,2025-02,2025-01", (3, 2, 1, 0)),
    wide("Apr 2025,Feb 2025,Jan 2025,Mar 2025", (3, 1, 0, 2)),
    wide("Nov-24,Dec-24,Jan-25,Feb-25"),
    wide("31/01/2025,28/02/2025,31/03/2025,30/04/2025"),
    wide("2025-01-05,2025-01-12,2025-01-19,2025-01-26"),
    wide("2025-01-01,2025-01-02,2025-01-03,2025-01-04"),
    wide("2021,2022,2023,2024"),
    wide("11/24,12/24,01/25,02/25"),
    wide("24-11,24-12,25-01,25-02"),
    wide(",".join(MONTHS) + ",2025-05,2025-06"),
    wide("202411,202412,202501,202502"),
    wide("Q3 2024,Q4 2024,Q1 2025,Q2 2025"),
    wide("2024-W51,2024-W52,2025-W01,2025-W02"),
    wide("Nov,Dec,Jan,Feb"),
    wide("Feb,Jan,Dec,Nov", (3, 2, 1, 0)),
    wide("jan_qty,feb_qty,mar_qty,apr_qty"),
    wide("sales_2025_01,sales_2025_02,sales_2025_03,sales_2025_04"),
    wide("2022 Sales,2023 Sales,2024 Sales,2025 Sales"),
    wide("X2025.01,X2025.02,X2025.03,X2025.04"),
    wide("m01,m02,m03,m04"),
    wide("m10,m11,m8,m9", (2, 3, 0, 1)),
    wide("1,2,3,4"),
    wide("0,1,2,3"),
    wide("Week 51,Week 52,Week 1,Week 2"),
    wide("M-1,M-2,M-3,M-4", (3, 2, 1, 0)),
    wide("Current,M-1,M-2,M-3", (3, 2, 1, 0)),
    wide("N,N-1,N-2,N-3", (3, 2, 1, 0)),
    wide("W02,W01,W52,W51", (3, 2, 1, 0)),
    ",,2024,,2025,\n" + wide("11,12,1,2"),
    ",qty,qty,qty,qty\nmonth," + ",".join(MONTHS) + "\nsku,,,,\nA,1,0,2,0\nB,0,3,0,1",
    "Item,Qty\nJanuary,\nA,1\nFebruary,\nB,3\nMarch,\nA,2\nApril,\nB,1\n",
    "date,A,B\n2025-01-01,1,0\n2025-02-01,0,3\n2025-03-01,2,0\n2025-04-01,0,1",
    long("Stock,month,ventas", MONTHS),
    long("item,month,units", ["Nov-24", "Dec-24", "Jan-25", "Feb-25"]),
    wide("T-3,T-2,T-1,T"),
    wide("This month,Last month,2 months ago,3 months ago", (3, 2, 1, 0)),
    wide("latest,prev1,prev2,prev3", (3, 2, 1, 0)),
    wide("Week 0,Week -1,Week -2,Week -3", (3, 2, 1, 0)),
    wide("sales_lag_1,sales_lag_2,sales_lag_3,sales_lag_4", (3, 2, 1, 0)),
    wide("week-1,week-2,week-3,week-4"),
    wide("day_1999,day_2000,day_2001,day_2002"),
    wide("2025-01-06,2025-02-03,2025-03-03,2025-03-31"),
    wide("2024-12-29,2025-01-26,2025-02-23,2025-03-30"),
    ",,2024,,2025,\n" + wide("Nov,Dec,Jan,Feb"),
    ",Jan,,Feb,,Mar,,Apr,\nitem" + ",Qty,Value" * 4 + "\nA,1,9,0,0,2,9,0,0\nB,0,0,3,9,0,0,1,9",
    ",Value,,,,Units,,,\nitem" + ",Q1,Q2,Q3,Q4" * 2 + "\nA,9,0,9,0,1,0,2,0\nB,0,9,0,9,0,3,0,1",
    "item,store,m1,m2,m3,m4\nA,N,1,0,1,0\n,S,0,0,1,0\nB,N,0,1,0,0\n,S,0,2,0,1",
    "item   m1  m2  m3  m4\nA       1   0   2   0\nB       0   3   0   1",
    "item,Jan,Feb,Mar,Apr,Total\nA,1,0,2,0,3\nB,0,3,0,1,4\nTotal,1,3,2,1,7",
    "item,Jan,Feb,Mar,Q1 total,Apr\nA,1,0,2,3,0\nB,0,3,0,3,1",
    "Row Labels,Jan,Feb,Mar,Apr,Grand Total\nA,1,0,2,0,3\nB,0,3,0,1,4",
    ",Jan,Feb,Mar,Apr\nA,1,0,2,0\nB,0,3,0,1",
    "month,A,B,Total\n2025-01,1,0,1\n2025-02,0,3,3\n2025-03,2,0,2\n2025-04,0,1,1",
    long("unique_id,ds,y", [month + "-01" for month in MONTHS]),
    long("unique_id,ds,y", [1, 2, 3, 4]),
    long("item,date,quantity", ["2025-01-31", "2025-02-28", "2025-03-31", "2025-04-30"]),
    long("item,date,quantity", ["2025-01-01", "2025-01-02", "2025-01-03", "2025-01-04"]),
    long("SKU,Month,Units Sold", MONTHS, zeros=False),
    long("Artikel,Buchung,Menge", ["06.01.2025", "13.01.2025", "20.01.2025", "27.01.2025"]),
    long("item,year,month,sales", ["2024,11", "2024,12", "2025,1", "2025,2"]),
    long("item,year,month,sales", ["2024,Nov", "2024,Dec", "2025,Jan", "2025,Feb"]),
    long("item,year,week,sales", ["2024,51", "2024,52", "2025,1", "2025,2"]),
    long("item,month,sales", ["Jan", "Feb", "Mar", "Apr"]),
    long("item,year,sales", [2021, 2022, 2023, 2024]),
]


@pytest.mark.parametrize("content", HISTORIES, ids=lambda text: text.split("\nB")[0][:70])
def test_histories(read, content):
    sales = read(content)
    assert sales.items.tolist() == ["A", "B"]
    assert sales.units.tolist() == UNITS
    assert (sales.counts.tolist(), sales.exposure.tolist()) == ([3, 4], [4, 4])


@pytest.mark.parametrize(
    ("content", "items"),
    [
        ("Description,Product Code,Qty Sold\nx,A,3\ny,B,4", ["A", "B"]),
        ("item,launch date,sales\nA,2020-01-05,3\nB,2021-03-09,4", ["A", "B"]),
        ("item,size1,size2,sales\nA,1,2,3\nB,5,6,4", ["A", "B"]),
        ("item,price_2024,price_2025,sales\nA,1,2,3\nB,5,6,4", ["A", "B"]),
        ("item,sales,quantity\nA,10.5,3\nB,7.25,4", ["A", "B"]),
        ("pieza,ventas,price\nA,3,5\nB,4,6", ["A", "B"]),
        ("group,exposure,deaths\n7,1,3\n8,1,4", ["7", "8"]),
        ("sales,price\n3,5\n4,6", ["1", "2"]),
        ("id,created,category,sales\nA,2020-01-05,x,3\nB,2021-03-09,x,4", ["A", "B"]),
        (",Description,Qty\nTools,,\n,A,3\n,B,4", ["A", "B"]),
        ("units sold\n3\n4", ["1", "2"]),
        ("sold\n3\n4", ["1", "2"]),
        ("visits\n3\n4", ["1", "2"]),
    ],
)
def test_totals(read, content, items):
    sales = read(content)
    assert sales.period is None
    assert (sales.items.tolist(), sales.counts.tolist()) == (items, [3, 4])


def test_demand_picks_one_column_or_a_set(read):
    content = "item,sold_2024,sold_2025,orders_2024,orders_2025\nA,5,6,1,2\n"
    assert read(content, demand="Sold 2025").counts.tolist() == [6]
    assert read(content, demand="orders*").units.tolist() == [[1, 2]]
    with pytest.raises(InputError, match=r"several sets.*--demand"):
        read(content)


@pytest.mark.parametrize(
    "header",
    [
        "North 1,North 2,North 3,North 4,North 5,North 6,Far 1,Far 2,Far 3,Far 4,Far 5,Far 6",
        ",".join(
            f"{month} {what}"
            for what in ("sold", "orders")
            for month in (*MONTHS, "2025-05", "2025-06")
        ),
        "w1,w2,w3,w4,w5,w6,week1,week2,week3,week4,week5,week6",
    ],
)
def test_each_advised_pattern_picks_its_set_and_the_other_is_named(read, header):
    content = f"item,{header}\nA" + ",1" * 6 + ",2" * 6
    with pytest.raises(InputError) as caught:
        read(content)
    first, second = (
        read(content, demand=p) for p in re.findall(r'--demand "(.+?)"', str(caught.value))
    )
    assert (first.counts.tolist(), second.counts.tolist()) == ([6], [12])
    assert all(repr(name) in first.notes[0] for name in header.split(",")[6:])


def test_columns_that_only_look_like_periods_are_named(read):
    sales = read("item,2025-01,2025-02,Mar,current\nA,1,2,3,4\n")
    assert sales.notes == ["Not used, though named like periods: 'Mar', 'current'."]


def test_an_item_that_sold_1_2_3_is_no_header(read):
    assert read(",Jan,Feb,Mar\nA,1,2,3\nB,0,0,1\n").counts.tolist() == [6, 1]


def test_empty_cells_and_missing_months_are_not_observed_unless_told(read):
    content = "item,2025-01,2025-02,2025-04\nA,,1,0\nB,,,\n"
    sales = read(content)
    np.testing.assert_equal(sales.units, [[np.nan, 1, np.nan, 0], [np.nan] * 4])
    assert sales.exposure.tolist() == [2, 0]
    assert "4 empty cells" in sales.notes[0]
    assert read(content, empty_as_zero=True).units.tolist() == [[0, 1, 0, 0], [0] * 4]


def test_months_add_up_to_complete_quarters(read):
    header = ",".join(f"2025-{month:02}" for month in range(3, 11))
    sales = read(f"item,{header}\nA,9,1,2,3,4,5,6,9\n", period="quarter")
    assert (sales.periods, sales.units.tolist()) == (
        ["2025-Q2", "2025-Q3"],
        [[6, 15]],
    )


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("item,sales_2022\nA,1", {"demand": "sales_2O22"}, "--demand.*Nearest: 'sales_2022'"),
        ("item,north,south\nA,1,2", {}, "--demand with one of 'north', 'south'"),
        ("item,sales\nA,1\nB,-2", {}, "line 3, column 'sales', item 'B': '-2' is negative"),
        ("item,sales\nA,1\nB,2.45", {}, "'sales' of sales.csv looks like money"),
        ("item,sales\nA,1\nB,many", {}, "item 'B': 'many' is not a number"),
        ("item,sales\nA,1\nB,", {}, "item 'B'.*--empty-as-zero"),
        ("item,sales,exposure\nA,1,2\nB,2,0", {}, "item 'B'.*--exposure is 0"),
        ("item,sales\nA,1", {"period": "week"}, "--period needs a history"),
        ("count,frequency\n0,120\n1,64", {}, "frequencies"),
        (wide(",".join(MONTHS)), {"period": "week"}, "by month and cannot be split"),
        (wide(",".join(MONTHS)), {"exposure": "2"}, "--exposure is for totals"),
        (wide("1/6,1/13,1/20,1/27"), {}, "no year"),
        ("item,date,qty\nA,2025-01-01,1\nA,2025-01-02,2\nA,2052-01-03,3", {}, "'2052-01-03'"),
        (wide("2025-01,2025-02,Feb 2025,2025-03"), {}, "same period"),
        (wide("2025-01,0202-02,2025-03,2025-04"), {}, "'0202-02' is outside the years"),
        (wide("2025-01,2052-02,2025-03,2025-04"), {}, "'2052-02'"),
        (wide("2025-01,20255-02,2025-03,2025-04"), {}, "'20255-02'"),
        (wide("01/01/2025,01/02/2025,01/03/2025,01/04/2025"), {}, "--date-order"),
        (long("item,order date,ship date,qty", [f"{m},{m}" for m in MONTHS]), {}, "Give --date"),
    ],
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    "content",
    [
        "item,W50,W51,W01,W02\nA,1,0,2,0",  # shut in week 52
        "item,week,units\nA,51,1\nA,2,4\nB,52,2\nB,1,3\nB,2,1",
        "item,week,units\nA,2,4\nA,51,1\nB,2,1\nB,1,3\nB,52,2",
        "item,month,units\nA,11,1\nA,2,4\nB,12,2\nB,1,3\nB,2,1",
    ],
)
def test_periods_that_run_past_new_year_with_gaps_need_a_year(read, content):
    with pytest.raises(InputError, match="past New Year, but have no year"):
        read(content)


def test_a_year_of_numbered_weeks_may_list_its_items_in_turn(read):
    sales = read("item,week,units\nA,51,1\nA,52,4\nB,1,2\nB,52,3\nC,2,1")
    assert sales.units[:, [0, 1, 50, 51]].tolist() == [[0, 0, 1, 4], [2, 0, 0, 3], [0, 1, 0, 0]]


def test_a_first_item_that_started_late_does_not_move_the_new_year(read):
    names = "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"
    for months in names, range(1, 13):
        rows = [f"A,{month},1" for month in months[4:]]
        rows += [f"B,{month},{units}" for units, month in enumerate(months)]
        assert read("\n".join(["item,month,units", *rows])).units[1].tolist() == list(range(12))
