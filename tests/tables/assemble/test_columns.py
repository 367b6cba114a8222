"""Numbers, columns and joined files as the source of prices, costs and stock."""

import gc

import numpy as np
import pytest

from eb_jax.core.errors import InputError
from eb_jax.tables.table import Table

TOTALS = "item,sales,Unit Price,Price/kg\nA,3,10,1\nB,0,20,2\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("3", [3, 3]),
        ("0,5", [0.5, 0.5]),
        ("2*3", [6, 6]),
        ("unit_price", [10, 20]),
        ("0.2*Unit Price", [2, 4]),
        (" unit price * 1e-1 ", [1, 2]),
        ("unit price/5", [2, 4]),
        ("price/kg", [1, 2]),
        ("3*price/kg", [3, 6]),
    ],
)
def test_values(look_up, text, expected):
    assert look_up(TOTALS, {"cost": text}).values["cost"].tolist() == expected


@pytest.mark.parametrize(
    "text",
    [
        *[
            "-1",
            "",
            "nan",
            "1e999",
            "1,234",
            "60%",
            "-unit price",
            "unit price*",
            "sales+",
            "price+nothing",
        ],
        *["sales/0", "sales*sales", "__import__('os').getcwd()"],
    ],
)
def test_anything_else_is_refused_and_never_evaluated(look_up, text):
    with pytest.raises(InputError, match="--cost"):
        look_up(TOTALS, {"cost": text})


def test_repeated_items_add_their_sales_and_stock(look_up):
    content = "item,sales,price,stock,kind\nA,1,10,2,Toys\nB,0,5,1,toys\nA,2,20,3,\nC,1,1,1,"
    sales = look_up(content, {"revenue": "price", "on_hand": "stock"}, "kind")
    assert sales.sales.counts.tolist() == [3, 0, 1]
    assert sales.values["revenue"].tolist() == [15, 5, 1]
    assert sales.values["on_hand"].tolist() == [5, 1, 1]
    assert sales.groups == ["Toys", "Toys", None]
    assert "Added up 1 row repeating an item, such as 'A'." in sales.notes


@pytest.mark.parametrize(
    ("rows", "stock"),
    [
        ("A,N,2025-02,1,4 A,N,2025-01,1,9", 4),
        ("A,N,2025-02,1,4 A,S,2025-02,1,30 A,N,2025-01,1,9 A,S,2025-01,1,9", 34),
        ("A,N,2025-02,1,34 A,S,2025-02,1,34 A,N,2025-01,1,18 A,S,2025-01,1,18", 34),
    ],
)
def test_stock_in_dated_rows_is_the_latest_of_every_store(look_up, rows, stock):
    content = "\n".join(["item,store,month,sales,stock", *rows.split()])
    assert look_up(content, {"on_hand": "stock"}).values["on_hand"].tolist() == [stock]


@pytest.mark.parametrize(
    ("argument", "lines", "stock"),
    [
        ("on_hand", "item,date,n A,2025-03-09,4 B,2025-03-09,1 A,2025-03-02,9 B,2025-03-02,2", 4),
        ("on_hand", "item,site,week,n A,N,10,4 A,S,10,30 A,N,9,9 A,S,9,9", 34),
        ("on_hand", "item,site,date,n A,N,2025-03-09,4 A,S,2025-03-02,9", 13),
        ("on_hand", "item,date,n A,2025-03-09,4 A,2025-03-02,9 B,2025-01-20,2", 13),
        ("on_hand", "item,month,n A,Nov-25,9 A,Dec-25,4", 4),
        ("on_hand", "item,week,n A,W52,9 A,W01,4", 4),
        ("on_hand", "item,snapshot_dt,n A,2025-03-09,4 A,2025-03-02,9", 4),
        ("on_hand", "item,date,n A,2025-03-09T18:00,4 A,2025-03-09T08:00,9", 4),
        ("on_hand", "item,count_date,n A,2025-03-09,4 A,2025-03-02,9 B,2025-01-20,2", 4),
        ("on_hand", "item,dc,ds,n A,N,2025-03-09,4 A,N,2025-03-02,9 A,S,2025-03-03,1", 5),
        ("on_hand", "item,lot,date,n A,L1,2025-03-09,4 A,L2,2025-03-02,9", 13),
        ("on_hand", "item,lot,date,n A,L1,2025-03-09,4 A,L1,2025-03-02,9 A,L2,2025-03-02,1", 4),
        ("on_hand", "item,expiry_date,n A,2026-03-09,4 A,2026-03-02,9", 13),
        ("on_hand", "item,store,n A,N,4 A,S,9 A,Total,13", 13),
        ("on_order", "item,date,n A,2025-03-09,4 A,2025-03-02,9", 13),
        ("on_order", "item,date,stock,n A,2025-03-09,0,4 A,2025-03-02,0,9", 4),
    ],
)
def test_joined_stock_is_added_up_but_not_over_time(look_up, argument, lines, stock):
    found = look_up(TOTALS, {argument: "n"}, join=["\n".join(lines.split())])
    assert found.values[argument][0] == stock


@pytest.mark.parametrize(("where", "stock"), [("store=N", 4), ("store!=N", 9), ("kind=N", 13)])
def test_a_choice_of_store_holds_for_stock_under_another_name(look_up, where, stock):
    sales, held = "item,store,kind,sales\nA,N,N,1\nA,S,S,2", "item,location,n\nA,N,4\nA,S,9"
    found = look_up(sales, {"on_hand": "n"}, join=[held], where=where, item="item")
    assert found.values["on_hand"].tolist() == [stock]


def test_a_log_that_is_newest_first_gives_the_stock_after_its_last_sale(look_up):
    rows = ["A,2025-01-01,1,9", "A,2025-02-01,1,8", "A,2025-03-31,1,7", "A,2025-03-31,6,1"]
    for lines in rows, rows[::-1]:
        found = look_up("\n".join(["item,date,qty,stock", *lines]), {"on_hand": "stock"})
        assert found.values["on_hand"].tolist() == [1]
        assert "were not added up" in " ".join(found.notes)


def test_a_joined_file_is_matched_by_code_and_adds_its_own_items(look_up):
    prices = "Price list\n\nstock;Artikel;cost;Unit Price\n1;C;0,5;7\n2;A;1,5;\n"
    sales = look_up(TOTALS, {"revenue": "unit price", "cost": "cost"}, join=[prices])
    assert sales.sales.items.tolist() == ["A", "B", "C"]
    assert sales.values["revenue"].tolist() == [10, 20, 7]
    np.testing.assert_equal(sales.values["cost"], [1.5, np.nan, 0.5])


@pytest.mark.parametrize(
    ("content", "options", "exposure"),
    [
        (TOTALS, {}, 0),
        (TOTALS, {"empty_as_zero": True}, 1),
        ("item,sales\nA,3\nB,1\n", {"exposure": "12"}, 12),
        ("item,m1,m2\nA,0,1\n", {}, 0),
        ("item,month,sales\nA,2025-01,1\nA,2025-03,1\n", {}, 3),
        ("item,month,sales\nA,2025-01,1\nA,2025-03,1\n", {"from_first_sale": True}, 0),
    ],
)
def test_an_unlisted_item_is_new_only_where_zeros_are_listed(read, content, options, exposure):
    sales = read(content, join=["item,cost\nA,1\nC,2\n"], **options)
    assert (sales.items[-1], sales.counts[-1], sales.exposure[-1]) == ("C", 0, exposure)
    assert "1 item found only in join0.csv" in sales.notes[-1]


def test_a_join_that_misses_is_reported(read):
    with pytest.raises(InputError, match=r"--join: no item of sales\.csv"):
        read(TOTALS, join=["item,cost\nX,1\n"])
    sales = read("item,sales\nA,1\n007,2\n", join=["item,cost\nA,1\n7,2\n"])
    assert "leading zeros" in " ".join(sales.notes)


def test_the_rows_are_let_go_without_waiting_for_the_garbage_collector(look_up):
    def tables():
        return sum(type(thing) is Table for thing in gc.get_objects())

    gc.disable()
    try:
        before = tables()
        found = look_up(
            "item,month,qty,price\nA,2025-01,1,4\nA,2025-02,2,4\n", {"revenue": "price"}
        )
        assert (tables(), found.values["revenue"].tolist()) == (before, [4])
    finally:
        gc.enable()


def test_a_ratio_of_columns_in_different_files(look_up):
    found = look_up(TOTALS, {"cost": "unit price/pack"}, join=["item,pack\nA,5\nB,0\n"])
    np.testing.assert_equal(found.values["cost"], [2, np.nan])
