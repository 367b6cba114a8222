import numpy as np
import pandas as pd
import polars as pl
import pytest

from eb_jax.core.attributes import as_attributes, as_sold_out
from eb_jax.core.errors import InputError

KINDS = ["toy", None, "book", "toy"]


@pytest.mark.parametrize(
    "given",
    [
        {"kind": KINDS},
        {"kind": np.array(["toy", "", "book", "toy"])},
        {"kind": ["toy", np.nan, "book", "toy"]},
        {"kind": pd.Series(KINDS, dtype="string")},
        {"kind": pd.Categorical([7, None, 3, 7])},
        {"kind": [7, None, 3, 7]},
        pd.DataFrame({"kind": KINDS}),
        pl.DataFrame({"kind": KINDS}),
    ],
)
def test_every_spelling_gives_the_same_groups(given):
    [kind] = as_attributes(given, 4)
    assert (kind.name, kind.groups.tolist()) == ("kind", [1, -1, 0, 1])


def test_measurements_go_in_bands_and_codes_stay_apart():
    given = {"store": np.arange(400) % 50, "price": np.linspace(1, 2, 400)}
    price, store = as_attributes(given, 400)
    assert np.bincount(price.groups) == pytest.approx([50] * 8, abs=1)
    assert (np.diff(price.groups) >= 0).all()
    np.testing.assert_array_equal(store.groups, given["store"])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (KINDS, "must be a dict"),
        ({"kind": KINDS[:3]}, "'kind' has shape"),
        ({"price": [1, 2, np.inf, 3]}, "must be finite"),
        ({"kind": [[1], [1, 2], [], []]}, "different lengths"),
    ],
)
def test_bad_attributes(given, message):
    with pytest.raises(InputError, match=message):
        as_attributes(given, 4)


def test_sold_out_flags():
    assert as_sold_out([0, 0], (2,)) is None
    with pytest.raises(InputError, match="found 5 at item 1"):
        as_sold_out([[0, 1], [5, 0]], (2, 2))
    with pytest.raises(InputError, match="shape of the sales"):
        as_sold_out([True], (2,))
