import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest

import eb_jax as eb
from eb_jax.history.data.panel import as_panel, without_one_offs


@pytest.mark.parametrize(
    "sales",
    [
        [[1, None], [0, 2]],
        np.ma.masked_equal([[1, -1], [0, 2]], -1),
        jax.numpy.array([[1, np.nan], [0, 2]]),
        pd.DataFrame({"a": [1, 0], "b": pd.array([None, 2], "Int64")}),
        pl.DataFrame({"a": [1, 0], "b": [None, 2]}),
    ],
)
def test_tables_of_any_library_are_read_alike(sales):
    np.testing.assert_array_equal(as_panel(sales), [[1, np.nan], [0, 2]])


@pytest.mark.parametrize("cell", [-1, 0.5, np.inf, 1e11, "three"])
def test_a_bad_cell_is_named_by_item_and_period(cell):
    with pytest.raises(eb.InputError, match=r"sales must .* in period 2 at item 1") as caught:
        eb.fit_history([[0, 1, 2], [3, 4, cell]])
    assert caught.value.item == 1


@pytest.mark.parametrize(
    ("sales", "message"),
    [
        ([1, 2, 3], "for one total an item, use fit"),
        ([[]], r"shape \(1, 0\)"),
        ([[1, 2], [3]], "different lengths"),
        ([[np.nan, np.nan]], "every cell is NaN"),
    ],
)
def test_what_is_no_history_is_refused(sales, message):
    with pytest.raises(eb.InputError, match=message):
        eb.fit_history(sales)


def test_only_a_lone_freak_order_is_cut_down():
    odd = [[1, 74_000, 7], [0, 0, 74_000], [9000, 0, 8000], [np.nan, np.nan, 5000]]
    sales = np.array([[1, 0, 3]] * 96 + odd)
    original = sales.copy()
    table, freaks, _ = without_one_offs(sales)
    assert freaks.tolist() == [96, 97]
    np.testing.assert_array_equal(table[96:], [[1, 70, 7], [0, 0, 30], *odd[2:]])
    np.testing.assert_array_equal(sales, original)
