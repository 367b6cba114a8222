import warnings

import pandas as pd
import pytest

import eb_jax as eb

COUNTS = pd.Series([0, 3, 8], list("ABC"))
EXPOSURE = pd.Series([1.0, 2.0, 4.0], list("ABC"))


def test_series_in_different_orders_draw_one_warning_and_are_matched_by_position():
    with pytest.warns(UserWarning, match="counts and exposure have the same labels") as caught:
        fit = eb.fit(COUNTS, EXPOSURE[::-1], "naive")
    assert [warning.filename for warning in caught] == [__file__]
    assert fit.log_likelihood == eb.fit([0, 3, 8], [4.0, 2.0, 1.0], "naive").log_likelihood
    with pytest.warns(UserWarning, match="revenue and cost have the same labels"):
        eb.newsvendor(fit.predict([0, 3, 8], exposure=1), EXPOSURE, cost=EXPOSURE[::-1] / 9)


@pytest.mark.parametrize("exposure", [EXPOSURE, EXPOSURE.reset_index(drop=True), [1, 2, 4]])
def test_other_labels_draw_none(exposure):
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert eb.fit(COUNTS, exposure, "naive").converged


def test_labels_that_partly_match_draw_one():
    with pytest.warns(UserWarning, match="counts and exposure have labels that differ"):
        eb.fit(COUNTS, EXPOSURE.set_axis(list("BCD")), "naive")
