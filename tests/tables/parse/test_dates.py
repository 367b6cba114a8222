import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eb_jax.tables.parse.dates import DateError, parse_dates

FORMATS = [
    "%Y-%m-%d",
    "%Y/%m/%d %H:%M",
    "%Y-%m-%dT%H:%M:%S.000+05:30",
    "%Y%m%d",
    "%d/%m/%Y",
    "%m/%d/%Y %I:%M %p",
    "%d.%m.%Y",
    "%d-%b-%y",
    "%d %B %Y",
    "%A, %B %d, %Y",
    "%a %b %d %H:%M:%S UTC %Y",
]


@pytest.mark.parametrize("form", FORMATS)
@given(days=st.lists(st.dates(datetime.date(2020, 1, 1), datetime.date(2029, 1, 1)), max_size=5))
def test_any_dates_in_any_usual_spelling(form, days):
    days = [*days, datetime.date(2025, 3, 25)]
    assert parse_dates([day.strftime(form) for day in days]).days.tolist() == days


@pytest.mark.parametrize(
    ("text", "day", "unit"),
    [
        *((t, "2025-03-01", "month") for t in ["2025-03", "3/2025", "202503", "2025M03", "Mar-25"]),
        *((t, "2025-03-01", "month") for t in ["March 2025", "März 2025", "2025年3月", "25-Mar"]),
        *((t, "2025-04-01", "quarter") for t in ["2025Q2", "Q2 2025", "Q2-25", "2Q25", "FY25 Q2"]),
        *((t, "2024-12-30", "week") for t in ["2025-W01", "Week 1 2025", "KW 1/2025"]),
        *((t, "2025-01-01", "year") for t in ["2025", "FY2025"]),
        *((t, "2025-03-04", None) for t in ["45720", "45720.75", "1741046400", "4th March 2025"]),
        ("04.03.2025", "2025-03-04", None),
    ],
)
def test_periods_and_serial_numbers(text, day, unit):
    dates = parse_dates([text])
    assert (str(dates.days[0]), dates.unit) == (day, unit)


def test_ambiguous_dates_need_the_flag():
    texts = ["03/03/2025", "03/04/2025", "05/06/2025"]
    with pytest.raises(DateError, match="--date-order dmy or --date-order mdy") as caught:
        parse_dates(texts)
    assert caught.value.text == "03/04/2025"
    assert str(parse_dates(texts, "dmy").days[1]) == "2025-04-03"
    assert str(parse_dates(texts, "mdy").days[1]) == "2025-03-04"


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y"])
def test_first_days_of_months_are_clear_only_past_a_year(form):
    months = [datetime.date(2024 + n // 12, n % 12 + 1, 1) for n in range(18)]
    assert parse_dates([month.strftime(form) for month in months]).days.tolist() == months
    with pytest.raises(DateError, match="--date-order"):
        parse_dates([month.strftime(form) for month in months[:12]])


@pytest.mark.parametrize("form", ["%d/%m/%y", "%m/%d/%y"])
def test_two_digit_years(form):
    days = [datetime.date(2025, 1, 1) + datetime.timedelta(n * n) for n in range(18)]
    assert parse_dates([day.strftime(form) for day in days]).days.tolist() == days
    with pytest.raises(DateError, match="--date-order ymd"):
        parse_dates([day.strftime("%y-%m-%d") for day in days])


@pytest.mark.parametrize(
    ("texts", "culprit"),
    [
        (["2025-01-01", "0202-01-05"], "0202-01-05"),
        (["2025-01-01", "2025-02-30"], "2025-02-30"),
        (["2025-12", "2025-13"], "2025-13"),
        (["2025-01-01", "soon"], "soon"),
        (["2025-01", "2025-Q2"], "2025-Q2"),
        (["1/25/2025", "1/26/2025", "1/27/2025", "28/1/2025"], "28/1/2025"),
        (["Jan 06", "Jan 13", "Jan 20"], "Jan 06"),
    ],
)
def test_the_bad_date_is_the_one_named(texts, culprit):
    with pytest.raises(DateError) as caught:
        parse_dates(texts)
    assert caught.value.text == culprit
