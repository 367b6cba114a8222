import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eb_jax.core.errors import InputError
from eb_jax.tables.options import ReadOptions
from eb_jax.tables.parse.numbers import read_numbers
from eb_jax.tables.tidy.read import read_table


@pytest.fixture(scope="module")
def parse(tmp_path_factory):
    path = tmp_path_factory.mktemp("numbers") / "file.csv"

    def parse(cells, separator=",", whole=False, beside="1", **options):
        rows = [("item", "value", "other"), *(("A", cell, beside) for cell in cells)]
        text = "".join(separator.join(f'"{cell}"' for cell in row) + "\n" for row in rows)
        path.write_text(text, encoding="utf-8")
        numbers = read_numbers(read_table(path, ReadOptions(**options), []), [1], whole)
        return np.where(numbers.unreadable, np.inf, numbers.values)[:, 0].tolist()

    return parse


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("£1,234.50", 1234.5),
        ("1.234,50 €", 1234.5),
        ("CHF 1'234.50", 1234.5),
        ("1 234 567,5", 1234567.5),
        ("1,23,456.5", 123456.5),
        ("1.234.567", 1234567),
        ("0,125", 0.125),
        ("1234,567", 1234.567),
        ("12,-", 12),
        ("(12)", -12),
        ("($ 12.5)", -12.5),
        ("12-", -12),
        ("\u221212", -12),
        ("1.5E+03", 1500),
        ("\uff11\uff12", 12),
        (" 3 pcs", 3),
        ("N/A", np.nan),
        *((text, np.inf) for text in ["12%", "1 2", "1,2,3", "1.2.3", "inf", "1e999", "1-2", "E5"]),
    ],
)
def test_spellings(parse, cell, value):
    np.testing.assert_equal(parse([cell]), [value])


@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=6),
    st.sampled_from([",.", ".,", " ,", "\u00a0,", "'."]),
)
def test_any_amount_in_any_locale(parse, cents, marks):
    cells = [f"{amount / 100:,.2f}".translate(str.maketrans(",.", marks)) for amount in cents]
    assert parse(cells, ";") == [amount / 100 for amount in cents]


def test_three_digits_are_settled_by_the_column_then_the_file_then_the_flag(parse):
    assert parse(["1,234", "2.5"]) == [1234, 2.5]
    assert parse(["1,234", "2,5"]) == [1.234, 2.5]
    assert parse(["1.234", "2"], ";", beside="0,5") == [1234, 2]
    assert parse(["1,234", "2"], decimal="comma") == [1.234, 2]
    assert parse(["1,234", "2"], decimal="point") == [1234, 2]
    assert parse(["1.234", "2"]) == [1.234, 2]
    assert parse(["1,234", "2"], whole=True) == [1234, 2]


@pytest.mark.parametrize(
    ("cells", "separator", "whole"),
    [
        (["2", "1,234"], ",", False),
        (["2", "1.234"], ";", False),
        (["0", "1,000", "2,000"], ",", True),
        (["1.5", "1,234", "1,5"], ",", False),
    ],
)
def test_ambiguous_numbers_name_the_cell_and_the_flag(parse, cells, separator, whole):
    with pytest.raises(InputError, match=f"line 3.*'{cells[1]}'.*--decimal"):
        parse(cells, separator, whole)


def test_mixed_currencies_are_refused(parse):
    with pytest.raises(InputError, match="several currencies"):
        parse(["$3", "€4"])
