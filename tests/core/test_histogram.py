import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from eb_jax.core.histogram import Histogram, coarsen, distinct


@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 1, 2, 10**9]), st.sampled_from([0.5, 1.0]), st.integers(0, 2)
        ),
        min_size=1,
    )
)
def test_distinct_rows_are_numpys(items):
    columns = [np.array(column) for column in zip(*items, strict=True)]
    rows, index = distinct(*columns, np.array(7.0))
    expected, expected_index = np.unique(items, axis=0, return_inverse=True)
    np.testing.assert_array_equal(np.column_stack(rows[:3]), expected)
    np.testing.assert_array_equal(index, expected_index)
    assert rows[3].tolist() == [7.0] * len(expected)


def test_coarsening_keeps_the_totals():
    rng = np.random.default_rng(0)
    exposure = rng.uniform(0.1, 30, (1, 5000))
    data = Histogram(
        rng.poisson(3 * exposure).astype(float), exposure, rng.uniform(1, 2, (1, 5000))
    )
    coarse = coarsen(data, 1024)
    assert coarse.counts.shape == (1, 1024)
    for fine_column, coarse_column in ((1, 1), *zip(data[:2], coarse[:2], strict=True)):
        np.testing.assert_allclose(
            (coarse.weights * coarse_column).sum(), (data.weights * fine_column).sum()
        )
