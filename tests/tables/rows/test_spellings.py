"""One more row, or another name for a column, must not change the sales unnoticed."""

import pytest

from eb_jax.core.errors import InputError

DAYS = [f"2025-03-{day:02}" for day in range(3, 31)]
ROWS = [(day, item, 1 + n % 2) for n, day in enumerate(DAYS) for item in "AB"]  # 42 units each


def log(header, row, *more):
    """`row` is a format of the day, item and units, a scattered number, and one of seven."""
    rows = [row.format(*cells, 5000 + n * 37 % 56, n % 7) for n, cells in enumerate(ROWS)]
    return "\n".join([header, *rows, *more]) + "\n"


def with_row(column, usual, odd):
    return log(f"date,sku,qty,{column}", "{},{},{}," + usual, f"2025-03-10,A,5,{odd}")


@pytest.mark.parametrize(
    ("column", "usual", "odd", "units"),
    [
        ("Status", "Paid", "CancelledByCustomer", 42),
        ("Status", "Paid", "PaymentFailed", 42),
        ("Status", "Paid", "CANC", 42),
        ("Status", "Paid", "Cancelled - no stock", 42),
        ("Status", "Paid", "Not cancelled", 47),
        ("Status", "Paid", "PartiallyCancelled", 47),
        ("Status Description", "Shipped", "Order cancelled", 42),
        ("Customer Order Status", "Shipped", "Cancelled", 42),
        ("Stage", "Shipped", "Order Cancelled", 42),
        ("Item Voided", "false", "true", 42),
        ("Reason for rejection", "", "Z1", 42),
        ("Entry Type", "Sale", "Positive Adjmt.", 42),
        ("Type", "Dispensed", "Received", 42),
        ("Type", "Invoice", "Sales Order", 42),
        ("Type", "Invoice", "Credit", 37),
        ("Type", "Cash", "Credit", 47),
        ("Type", "Sales Invoice", "Sales Credit Note", 37),
        ("Type", "Sales Receipt", "Refund Receipt", 37),
        ("In/Out", "O", "I", 42),
        ("Trans. Type", "SALE", "RCPT", 42),
        ("Activity", "Sale", "Purchase", 42),
        ("Stock Movement Type", "Sale", "Replenishment", 42),
        ("Is Return", "N", "Y", 37),
    ],
)
def test_a_row_that_may_be_no_sale(read, column, usual, odd, units):
    assert read(with_row(column, usual, odd)).counts.tolist() == [units, 42]


@pytest.mark.parametrize(
    "cells", [("UoM Code", "PCS", "BOX"), ("Unit Type", "each", "case"), ("Pack Size", "1", "12")]
)
def test_boxes_are_not_added_to_singles(read, cells):
    with pytest.raises(InputError, match="Units of measure differ"):
        read(with_row(*cells))
    assert read(with_row(*cells), item=["sku", cells[0]]).counts.tolist() == [42, 42, 5]


@pytest.mark.parametrize(
    ("text", "advice", "options", "units"),
    [
        (
            with_row("Scenario", "Actual", "Budget"),
            "Scenario=Actual",
            {"where": "Scenario=Actual"},
            42,
        ),
        (
            "item,Figure,Jan,Feb\nA,Sales,1,2\nA,Stock,9,9\nB,Sales,3,0\nB,Forecast,4,4\n",
            "Figure=Sales",
            {"where": "Figure=Sales"},
            3,
        ),
        (log("date,item,Sales Order", "{0},{1},{3}"), "--demand 1", {"demand": "1"}, 28),
        (log("date,item,Net Sales", "{},{},{}0.00"), "like money", {"demand": "Net Sales"}, 420),
        (log("date,item,amount", "{},{},{}"), "one of 'amount'", {"demand": "amount"}, 42),
        (
            log("date,Description,qty,Code", "{0},{1},{2},c{4}"),
            "one of 'Description'",
            {"item": "Description"},
            42,
        ),
        (log("date,item,YTD Units", "{},{},{}"), "'YTD Units'", {"demand": "YTD Units"}, 42),
        ("SKU,Qty,Sold 12m\nA,50,3\nB,20,3\n", "'Sold 12m'", {"demand": "Sold 12m"}, 3),
        (
            "SKU,Bought Jan,Bought Feb,Bought Mar,Bought Apr,Sold\nA,5,5,5,5,3\nB,2,2,2,2,3\n",
            "--demand Sold",
            {"demand": "Sold"},
            3,
        ),
    ],
    ids=range(9),
)
def test_it_asks_and_the_advice_works(read, text, advice, options, units):
    with pytest.raises(InputError, match=advice):
        read(text)
    assert read(text, **options).counts.tolist() == [units, units]


@pytest.mark.parametrize(
    "header",
    ["InvoiceDate,InventoryItemCode,Quantity,Reference", "Date,Material,Qty in unit of entry,Text"],
)
def test_names_from_accounts_and_erp(read, header):
    sales = read(log(header, "{0},{1},{2},R{4}"))
    assert (sales.items.tolist(), sales.counts.tolist()) == (["A", "B"], [42, 42])


def test_running_totals_are_not_added_up(read):
    with pytest.raises(InputError, match="running totals"):
        read("item,Jan 2025 YTD,Feb 2025 YTD,Mar 2025 YTD\nA,1,3,6\n")
    assert read("item,YTD 2024,YTD 2025\nA,1,3\n").counts.tolist() == [4]


def test_an_unknown_type_of_row_is_named(read):
    text = with_row("Type", "Sale", "Delivery")
    assert any("Type!=Delivery" in note for note in read(text).notes)
    assert read(text, where="Type!=Delivery").counts.tolist() == [42, 42]


@pytest.mark.parametrize(("label", "units"), [("Total", 10), ("All stores", 10), ("Mall", 20)])
def test_a_row_for_all_stores_is_not_added_to_theirs(read, label, units):
    text = f"item,store,Jan,Feb\nA,N,1,2\nA,S,3,4\nA,{label},4,6\n"
    assert read(text).counts.tolist() == [units]
