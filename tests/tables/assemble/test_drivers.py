"""Drivers, attributes and sold-out flags, wherever a file keeps them; and open orders."""

import numpy as np
import polars as pl
import pytest

from eb_jax.core.errors import InputError

NAN = np.nan
WIDE = "item,2025-01,2025-02,2025-03\nA,1,0,2\nB,0,3,0\n"
PANEL = """item,month,sales,promo,price,event,oos,dept
A,2025-01,1,no,5,,0,30
A,2025-02,0,no,5,,1,30
A,2025-03,2,yes,4,Easter,0,30
A,2025-04,,yes,3,,,30
B,2025-01,0,no,9,,0,4
B,2025-02,3,yes,8,,0,4
B,2025-03,0,no,9,Easter,0,4
"""


def test_a_panel_and_its_planned_rows(read):
    sales = read(PANEL, drivers=["promo", "price", "event"], sold_out="oos", attributes="dept")
    assert sales.units.tolist() == [[1, 0, 2], [0, 3, 0]]
    assert sales.dates.astype(str).tolist() == ["2025-01-01", "2025-02-01", "2025-03-01"]
    np.testing.assert_equal(sales.drivers["promo"], [[0, 0, 1, 1], [0, 1, 0, NAN]])
    np.testing.assert_equal(sales.drivers["price"], [[5, 5, 4, 3], [9, 8, 9, NAN]])
    assert sales.drivers["event"].tolist() == ["", "", "Easter", ""]
    assert sales.sold_out.tolist() == [[False, True, False], [False] * 3]
    assert sales.attributes["dept"].tolist() == ["30", "4"]
    assert str(sales._covariates()["dates"][-1]) == "2025-04-01"


@pytest.mark.parametrize(
    "promotions",
    [
        "item,date,promo\nA,2025-03-10,1\nB,2025-02-01,1\nA,2025-04-02,1\nB,2024-02-01,1\n",
        "sku,start,end,promo\nA,2025-03-10,2025-04-02,x\nB,2025-02-01,2025-02-20,x\n",
        "item,promo Jan 2025,promo Feb 2025,promo Mar 2025,promo Apr 2025\nB,0,1,0,0\nA,0,0,1,1\n",
    ],
)
def test_promotions_from_a_joined_file(read, promotions):
    found = read(WIDE, join=[promotions], drivers="promo").drivers["promo"]
    assert found.tolist() == [[0, 0, 1, 1], [0, 1, 0, 0]]


def test_prices_hold_until_changed_and_a_calendar_dates_numbered_columns(read):
    prices = "item,valid from,price\nA,2024-06-01,5\nA,2025-03-01,4\nB,2025-02-01,9\n"
    calendar = "d,date,event\nd_1,2025-01-01,\nd_2,2025-02-01,Fair\nd_3,2025-03-01,\n"
    content = "item,d_1,d_2,d_3\nA,1,0,2\nB,0,3,0\n"
    sales = read(content, join=[prices, calendar], drivers=["price", "event"])
    np.testing.assert_equal(sales.drivers["price"], [[5, 5, 4], [NAN, 9, 9]])
    assert (sales.periods[0], sales.drivers["event"].tolist()) == ("2025-01", ["", "Fair", ""])


def test_numbered_periods_are_matched_across_a_new_year(read):
    promotions = "item,week,promo\nA,W52,1\nA,W01,1\nA,W03,1\n"
    sales = read("item,W51,W52,W01,W02\nA,1,0,2,0\n", join=[promotions], drivers="promo")
    assert sales.drivers["promo"].tolist() == [0, 1, 1, 0, 1]


def test_a_file_of_what_was_in_stock_says_the_opposite(read, tmp_path):
    (path := tmp_path / "in_stock.csv").write_text("item,2025-01,2025-02,2025-03\nA,1,0,1\n")
    assert np.argwhere(read(WIDE, join=[path], sold_out="in_stock").sold_out).tolist() == [[0, 1]]


@pytest.mark.parametrize("listing", ["log", "panel"])
@pytest.mark.parametrize("period", ["day", "week"])
def test_noise_known_only_where_an_item_sold_does_not_predict_sales(read, listing, period):
    rng = np.random.default_rng(0)
    units = rng.poisson(0.15, (200, 140))
    item, day = np.indices(units.shape).reshape(2, -1)
    sold = units.ravel() > 0
    rows = pl.DataFrame(
        {
            "item": item,
            "date": np.datetime64("2025-01-06") + day,
            "qty": units.ravel(),
            "promo": (rng.random(sold.size) < 0.2) * sold * 1,
            "price": rng.choice([4.0, 5.0], sold.size) * sold,
        }
    )
    rows = rows.filter(sold) if listing == "log" else rows
    sales = read(rows, period=period, drivers=["promo", "price"])
    for values in sales.drivers.values():
        assert np.isfinite(values).all()
        for level in np.unique(values):
            assert sales.units[values == level].mean() == pytest.approx(
                sales.units.mean(), rel=0.12
            )
    assert "known only where an item sold" in " ".join(sales.notes)


def test_a_column_that_does_not_change_with_time_is_no_driver(read):
    with pytest.raises(InputError, match="--attribute"):
        read("item,m1,m2,price\nA,1,2,3\n", drivers="price")


@pytest.mark.parametrize(
    "orders",
    [
        "PO,sku,Order date,Due date,Qty ordered,Qty open,Status\n1,B,2025-01-02,2025-05-09,9,3,\n"
        "2,A,2025-01-02,2025-03-20,2,2,open\n3,A,2025-01-02,2025-04-01,7,7,cancelled\n"
        "4,C,2025-01-02,2025-04-01,5,5,open\n",
        "item,quantity,due in\nA,2,0\nB,3,1\n",
        "item,stock,In Transit W+1,In Transit W+2\nA,9,2,0\nB,9,,3\n",
        "item,2025-04,2025-05\nA,2,0\nB,0,3\n",
    ],
)
def test_open_orders(due_by_period, read, tmp_path, orders):
    (path := tmp_path / "orders.csv").write_text(orders)
    assert due_by_period(path, read(WIDE)) == [[2, 0], [0, 3]]


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [("depth", 20, 20), ("price_cut", 20, 20), ("promo_price", 3.5, 1), ("price", 3.5, 1)],
)
def test_an_offer_ends_on_its_last_day(read, name, value, expected):
    offers = f"item,start,end,{name}\nA,2025-01-05,2025-01-20,{value}\nB,2025-02-01,,{value}\n"
    found = read(WIDE, join=[offers], drivers=name).drivers[name]
    assert found.tolist() == [[expected, 0, 0], [0, expected, 0]]


def test_a_price_list_with_last_days_is_still_a_price(read):
    prices = "item,from,to,price\nA,2025-01-01,2025-02-28,5\nA,2025-03-01,,4\n"
    prices += "B,2024-01-01,2025-03-31,9\n"
    found = read(WIDE, join=[prices], drivers="price").drivers["price"]
    assert found.tolist() == [[5, 5, 4], [9, 9, 9]]


@pytest.mark.parametrize("name", ["on_shelf", "soh", "units_left", "eod_stock", "bestand"])
def test_stock_left_is_not_read_as_sold_out_in_silence(read, name):
    rows = "".join(f"A,2025-0{month},2,{9 * (month != 2)}\n" for month in range(1, 5))
    sales = read(f"item,month,sales,{name}\n{rows}", sold_out=name, demand="sales")
    if name == "bestand":
        assert "marks 75% of its entries as sold out" in " ".join(sales.notes)
    else:
        assert sales.sold_out.tolist() == [[False, True, False, False]]
