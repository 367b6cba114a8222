"""No file says when its fiscal year starts."""

import polars as pl
import pytest

import eb_jax as eb
from eb_jax.workflow.steps.align import align_history

WIDE = pl.DataFrame({"item": ["A", "B"], "FY2021 Q1": 1, "FY2021 Q2": 2})


@pytest.mark.parametrize(
    "frame",
    [
        WIDE,
        pl.DataFrame({"item": "A", "quarter": ["Q1 FY21", "Q2 FY21"], "qty": 1}),
        pl.DataFrame({"item": "A", "Fiscal Year": 2021, "quarter": [1, 2], "qty": 1}),
    ],
)
def test_a_fiscal_year_is_said_to_be_taken_for_the_calendars(frame):
    assert "taken to start in January" in " ".join(eb.read_sales(frame).notes)


def test_a_frame_that_stands_for_an_array_is_warned_of():
    with pytest.warns(UserWarning, match="'FY2021 Q1' was taken to start in January"):
        align_history(WIDE, {})
