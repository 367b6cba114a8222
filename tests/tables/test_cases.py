"""Made-up files in the shapes of real exports, each of which was once read wrongly."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import eb_jax as eb

CASES = Path(__file__).parent / "cases"
ABC = {"A100": 16, "B200": 19, "C300": 13}
READ = {
    "accounts_by_item_desktop.csv": ABC,
    "cancelled_status.csv": ABC,
    "date_headings.csv": {"101": 8, "102": 4},
    "days_past_1900.csv": {"A": 12, "B": 12},
    "empty_sku.csv": {"Scone": 14, "Rye loaf": 14},
    "fortnightly.csv": dict.fromkeys(ABC, 120),
    "fractional.csv": {"A": 3, "B": 4, "C": 4},
    "goods_issues.csv": {"M0": 28, "M1": 28},
    "latest_column.csv": {"RISING": 102, "DEAD": 102, "STEADY": 36},
    "merged_item_cells.xlsx": dict.fromkeys(ABC, 12),
    "mixed_units.csv": {"A100": 104, "B200": 140, "C300": 79},
    "panel_value.csv": {"A": 13, "BB": 15},
    "second_sheet.xlsx": {"A": 3, "B": 3},
    "shop_orders_id.csv": {"K0": 14, "K1": 14},
    "space_aligned.txt": {"A000": 28, "A001": 28},
    "starts_1_2_3_noname.csv": {"101": 12, "102": 13, "103": 6},
    "two_row_header.csv": {"A100": 3, "B200": 2, "C300": 10},
}


def totals(sales):
    return dict(zip(sales.items, sales.counts, strict=True))


def advised(message):
    """The flags with values in a message, as arguments."""
    options = {}
    for flag, value in re.findall(r"""--([a-z-]+) ("[^"]+"|(?!with\b)[\w-]+)""", str(message)):
        options.setdefault(flag.replace("-", "_"), []).extend(shlex.split(value))
    return {name: values if name == "item" else values[0] for name, values in options.items()}


@pytest.mark.parametrize("name", READ)
def test_with_no_options(name):
    assert totals(eb.read_sales(CASES / name)) == READ[name]


def test_time_is_right():
    latest = eb.read_sales(CASES / "latest_column.csv")
    assert (latest.periods[-1], latest.units[:, -1].tolist()) == ("latest", [22, 0, 3])
    assert set(np.diff(eb.read_sales(CASES / "fortnightly.csv").dates).astype(int)) == {14}
    swapped = eb.read_sales(CASES / "half_converted_dates.xlsx", period="month")
    assert swapped.periods == ["2025-03", "2025-04", "2025-05", "2025-06"]
    assert swapped.counts.sum() == 3 * 61


def test_with_options():
    assert totals(eb.read_sales(CASES / "pattern_question_mark.csv", demand="d_1?")) == {
        "A": 3,
        "B": 4,
    }
    seasons = eb.read_sales(CASES / "seasons_exposure.csv", exposure="days_open")
    assert (seasons.counts.tolist(), seasons.exposure.tolist()) == ([4, 8], [90, 60])


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("till_receipt_number.csv", {"Scone": 19, "Rye loaf": 19, "Tea": 18}),
        ("two_period_sets.csv", {"A": 21, "B": 28}),
    ],
)
def test_the_advice_of_a_refusal_works(name, right):
    with pytest.raises(eb.InputError) as caught:
        eb.read_sales(CASES / name)
    assert totals(eb.read_sales(CASES / name, **advised(caught.value))) == right


def test_the_advice_on_stores_works():
    path = CASES / "item_by_store.csv"
    table = eb.read_sales(path, **advised(eb.read_sales(path).notes)).table()
    assert (table["item_id"], table["store_id"]) == (list("AABB"), list("NSNS"))
    assert (table["d_1"] + table["d_2"] + table["d_3"]).tolist() == [3, 26, 1, 7]


@pytest.mark.parametrize("name", ["formulas_not_saved.xlsx", "formulas_saved_as_zero.xlsx"])
def test_formulas_with_no_value(name):
    with pytest.raises(eb.InputError, match=r"row 2.*formula.*Open the workbook.*save"):
        eb.read_sales(CASES / name)
