"""Files of open orders whose columns could be mistaken for one another."""

import polars as pl
import pytest

import eb_jax as eb


@pytest.fixture
def due(tmp_path, due_by_period):
    sales = pl.DataFrame({"item": ["A", "B"], "2025-01": 1, "2025-02": 2, "2025-03": 3})

    def due(text, notes=None):
        (path := tmp_path / "orders.csv").write_text(text)
        return due_by_period(path, eb.read_sales(sales), notes)

    return due


@pytest.mark.parametrize(
    "text",
    [
        "item,Qty ordered,Qty received,Due date\nA,9,7,2025-04-03\nB,3,,2025-05-09\n",
        "item,quantity,delivered,date\nA,9,7,2025-04-03\nB,3,0,2025-05-09\n",
        "item,open order id,days open,qty,eta\nA,501,40,2,2025-04-03\nB,502,9,3,2025-05-09\n",
        "item,qty,ordered,order due date\nA,2,2025-01-03,2025-04-03\nB,3,2025-01-03,2025-05-09\n",
        "item,qty,months until due\nA,2,-1\nB,3,1\n",
        "item,qty,days until due\nA,2,29\nB,3,30\n",
        "item,qty,due in weeks\nA,2,4\nB,3,5\n",
        "item,qty,expected,requested\nA,2,2025-04-03,2025-06-01\nB,3,,2025-05-09\n",
        "item,Bestellmenge,Geliefert,Lieferdatum\nA,9,7,03.04.2025\nB,3,0,19.05.2025\n",
        "item,qty,eta,status\nA,2,2025-04-03,Partially received\n"
        "B,3,2025-05-09,To Receive and Bill\n"
        "B,8,2025-05-09,To Bill\nB,8,2025-05-09,Pending Bill\n",
    ],
)
def test_units_still_to_come(due, text):
    assert due(text) == [[2, 0], [0, 3]]


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("delivery month", 5, "may be a month of the calendar"),
        ("PO date", "2025-02-03", "one column of due dates"),
    ],
)
def test_what_is_not_a_wait_in_periods_is_refused(due, column, cell, message):
    with pytest.raises(eb.InputError, match=message):
        due(f"item,qty,{column}\nA,2,{cell}\n")


def test_the_notes_name_the_columns_and_a_missing_quantity(due):
    notes = []
    assert due("item,qty,eta\nA,2,2025-04-03\nB,,2025-04-09\n", notes) == [[2], [0]]
    assert "'qty', due by 'eta'" in " ".join(notes)
    assert "1 row of orders.csv with no quantity" in " ".join(notes)
