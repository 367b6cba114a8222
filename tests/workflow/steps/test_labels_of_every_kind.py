"""Each way of writing a date or a code is matched as the plainest is, or refused."""

from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

import eb_jax as eb
from eb_jax.core.checks import as_days, as_numbers
from eb_jax.history.data.calendar import as_calendar
from eb_jax.workflow.steps.align import align_history
from eb_jax.workflow.steps.by_item import by_code
from eb_jax.workflow.steps.labelled_fit import align_update

ITEMS = [f"A{number:02}" for number in range(20)]
WEEKS = pd.date_range("2024-01-01", periods=28, freq="7D")
PROMO = np.isin(np.arange(28), [2, 4, 6, 11, 15, 16, 21, 25, 27]).astype(int)
UNITS = np.random.default_rng(0).poisson(1 + 2 * PROMO[3:27], (20, 24))
SALES = pd.DataFrame(UNITS, ITEMS, WEEKS[3:27])  # the calendar starts earlier, and ends later
TERMS = {"lead_time": 1, "holding_cost": 1, "shortage_cost": 9}
STRINGS = np.dtypes.StringDType(na_object=None)


def in_tokyo(days):
    return pl.Series(days.to_numpy()).dt.replace_time_zone("Asia/Tokyo")


def as_parquet_holds(periods):
    kind = pl.Extension("pandas.period", pl.Int64, f'{{"freq": "{periods.freqstr}"}}')
    return pl.Series([period.ordinal for period in periods]).ext.to(kind)


DATES = {
    "timestamps": WEEKS,
    "periods": WEEKS.to_period("W"),
    "python dates": WEEKS.date,
    "a list": list(WEEKS.date),
    "numpy": WEEKS.to_numpy(),
    "zoned pandas": WEEKS.tz_localize("Asia/Tokyo"),
    "zoned polars": in_tokyo(WEEKS),
    "zoned text": np.array(WEEKS.strftime("%Y-%m-%dT00:00+09:00"), str),
    "numpy strings": np.array(list(WEEKS.strftime("%Y-%m-%d")), STRINGS),
}
SPELLED = {
    "iso weeks": WEEKS.strftime("%G-W%V"),
    "day first": WEEKS.strftime("%d/%m/%Y"),
    "numbers": WEEKS.strftime("%Y%m%d").astype(int),
    "periods from parquet": as_parquet_holds(WEEKS.to_period("W")),
}
CALENDARS = {name: {"week": days, "promo": PROMO} for name, days in (DATES | SPELLED).items()}
CALENDARS |= {
    "pandas periods": pd.DataFrame(CALENDARS["periods"])[::-1],
    "an index of periods": pd.DataFrame({"promo": PROMO}, WEEKS.to_period("W")),
    "an index of numbers": {"promo": pd.Series(PROMO, SPELLED["numbers"].rename("day"))},
    "a zoned index": {"promo": pd.Series(PROMO, DATES["zoned pandas"])},
    "nullable": pd.DataFrame({"promo": PROMO}, WEEKS, dtype="boolean"),
    "lazy": pl.LazyFrame(CALENDARS["zoned polars"]),
    "xarray": {"promo": pd.Series(PROMO, WEEKS).to_xarray()},
}


@pytest.mark.parametrize("name", DATES)
def test_a_date_is_its_own_day(name):
    assert as_days(DATES[name]).tolist() == list(WEEKS.date)


@pytest.mark.parametrize("sales", ["frame", "array"])
@pytest.mark.parametrize("name", CALENDARS)
def test_a_calendar_is_matched_by_date(name, sales):
    given = {"drivers": CALENDARS[name]} | ({"dates": WEEKS[3:27]} if sales == "array" else {})
    drivers = align_history(UNITS if sales == "array" else SALES, given)[1]["drivers"]
    assert {name: x.tolist() for name, x in drivers.items()} == {"promo": [PROMO[3:].tolist()]}


@pytest.mark.parametrize("frequency", ["ME", "QE", "QS-FEB", "YE", "14D", "3D"])
def test_dates_of_any_step_match_themselves(frequency):
    days = pd.date_range("2001-01-01", periods=28, freq=frequency)
    given = {"dates": days[3:27], "drivers": {"promo": pd.Series(PROMO, days)}}
    assert align_history(UNITS, given)[1]["drivers"]["promo"].tolist() == [PROMO[3:].tolist()]


def test_numbered_periods_are_matched_by_number():
    sales = SALES.set_axis([f"d_{n}" for n in range(3, 27)], axis=1)
    wide = pd.DataFrame([PROMO] * 20, ITEMS, [f"promo_{n}" for n in range(28)])
    for drivers in {"promo": wide}, {"d": [f"d_{n}" for n in range(28)], "promo": PROMO}:
        found = align_history(sales, {"drivers": drivers})[1]["drivers"]
        assert (list(found), found["promo"][0].tolist()) == (["promo"], PROMO[3:].tolist())


def test_years_are_not_taken_for_the_numbers_of_rows():
    years = np.arange(2000, 2028)
    given = {"drivers": {"promo": pd.Series(PROMO, years)}}
    found = align_history(SALES.set_axis(years[3:27], axis=1), given)[1]["drivers"]
    assert found["promo"].tolist() == [PROMO[3:].tolist()]


def test_a_calendar_keeps_numbers_that_are_labels():
    feast = pd.Series(7 * PROMO, WEEKS, dtype="category")
    found = align_history(SALES, {"drivers": {"feast": feast}})[1]["drivers"]["feast"]
    assert found[0, :2].tolist() == ["0", "7"]


LONG = SALES.rename_axis(index="item", columns="date").stack().rename("units").reset_index()


@pytest.mark.parametrize(
    ("sales", "given", "cause"),
    [
        (UNITS, {"drivers": CALENDARS["periods"]}, "the sales have none"),
        (UNITS, {"sold_out": SALES > 3}, "the sales have none"),
        (SALES, {"drivers": pd.DataFrame(CALENDARS["periods"])[5:]}, "from 2024-01-22 on"),
        (SALES, {"drivers": LONG}, "several rows for one date"),
        (SALES, {"sold_out": LONG}, "several rows for one date"),
        (SALES, {"drivers": {"week": WEEKS, "promo": PROMO[3:]}}, "for each of its dates"),
        (SALES, {"drivers": {"week": [*WEEKS[1:], None], "promo": PROMO}}, "a date in every row"),
        (SALES, {"dates": WEEKS}, "must agree with the sales' own"),
        (SALES, {"drivers": {"x": SALES.iloc[[*range(19, -1, -1), 0]]}}, "repeats an item"),
        (UNITS, {"attributes": {"kind": dict.fromkeys(ITEMS, 1)}}, "the sales have none"),
    ],
)
def test_what_cannot_be_matched_is_refused(sales, given, cause):
    with pytest.raises(eb.InputError, match=cause):
        align_history(sales, given)


@pytest.mark.parametrize(
    "attributes", [{"kind": pd.Series(1, ITEMS)}, pl.DataFrame({"sku": ITEMS, "kind": 1})]
)
def test_codes_beside_sales_without_any_are_not_passed_over(attributes):
    with pytest.warns(UserWarning, match="matched by position"):
        align_history(UNITS, {"attributes": attributes})


@pytest.mark.parametrize("frequency", ["Q-MAR", "Q-JAN", "Q-DEC", "Y-JUN", "Y", "M", "W-WED", "D"])
def test_periods_start_where_pandas_says(frequency, tmp_path):
    periods = pd.period_range("2001-04-01", periods=24, freq=frequency)
    wide, path = SALES.set_axis(periods, axis=1), tmp_path / "sales.parquet"
    long = wide.rename_axis(index="item", columns="period").stack().rename("units").reset_index()
    rows = {"item": "A", "period": as_parquet_holds(periods), "units": UNITS[0]}
    pl.DataFrame(rows).write_parquet(path)
    for sales in wide, wide.T, long, path:
        panel = align_history(sales, {})[0]
        assert panel.dates.tolist() == list(periods.start_time.date)
        assert panel.units[0].tolist() == UNITS[0].tolist()
    assert as_days(periods).tolist() == list(periods.start_time.date)


def test_a_fiscal_year_is_not_named_as_a_calendar_year():
    years = pd.period_range("2001-04-01", periods=24, freq="Y-MAR")
    assert eb.read_sales(SALES.set_axis(years, axis=1)).periods[:2] == ["2001-04", "2002-04"]
    with pytest.raises(eb.InputError, match="'2001-04-01/2001-05-31' is not a date"):
        eb.read_sales(SALES.set_axis(pd.period_range("2001-04", periods=24, freq="2M"), axis=1))


def test_numpy_strings_and_lazy_frames_are_attributes_like_any_other():
    kinds, counts = ["toy", "book", None, "toy"] * 5, np.tile([9, 0, 3, 8], 5)

    def means(attributes):
        fit = eb.fit(counts, method="gamma", attributes=attributes)
        return fit.predict(counts, attributes=attributes).mean().tolist()

    right = means({"kind": kinds})
    assert (
        means({"kind": np.array(kinds, STRINGS)}) == means(pl.LazyFrame({"kind": kinds})) == right
    )


def test_arrivals_are_matched_by_an_index_or_a_column_of_codes():
    due = pd.DataFrame({1: [5, pd.NA], 2: [6, 7]}, [11, 12], dtype="Int64").rename_axis("sku")
    as_polars = pl.LazyFrame({"sku": [11, 12], "1": [5, None], "2": [6, 7]})
    for frame in due, due.reset_index(), as_polars:
        found = as_numbers("arriving", by_code("arriving", frame, ["12", "11"]))
        np.testing.assert_equal(found, [[np.nan, 7], [5, 6]])


@pytest.fixture(scope="module")
def fit():
    return eb.fit_history(SALES.iloc[:, :22], drivers={"promo": PROMO[3:25]})


def test_a_missing_arrival_is_refused_by_name(fit):
    due = pd.DataFrame({0: [pd.NA] + [2] * 19}, ITEMS, dtype="Int64")
    with pytest.raises(eb.InputError, match="arriving must be whole numbers"):
        eb.replenish(fit, on_hand=0, arriving=due, **TERMS)


def test_a_prediction_refuses_prices_in_another_order(fit):
    demand, price = fit.predict(), pd.Series(np.arange(2.0, 22), ITEMS)
    right = eb.newsvendor(demand, price.to_numpy(), 1).quantity
    assert eb.newsvendor(demand[::-1], price[::-1], 1).quantity.tolist() == right[::-1].tolist()
    with pytest.raises(eb.InputError, match="revenue has the fit's items in another order"):
        eb.newsvendor(demand, price[::-1], 1)
    with pytest.raises(eb.InputError, match="horizon has other items than the fit"):
        fit.predict(price.rename({"A00": "B"}))


def test_orders_from_totals_are_matched_to_the_codes_of_the_counts():
    counts, stock = pd.Series([0, 9], ["A", "B"]), pd.Series({"B": 0, "A": 50})
    orders = eb.replenish(eb.fit(counts, method="naive"), counts=counts, on_hand=stock, **TERMS)
    assert orders.position.tolist() == [50, 0]


def forms(weeks, folder):
    """The weeks after the fit's last, with the items in reverse."""
    wide = SALES.iloc[::-1, 22 : 22 + weeks]
    long = LONG[LONG.date.isin(wide.columns)][::-1]
    sold = long[long.units > 0]
    singles = sold.loc[sold.index.repeat(sold.units)].assign(units=1)
    long.to_csv(folder / "long.csv", index=False)
    wide.rename_axis("item").to_csv(folder / "wide.csv")
    yield from (wide, wide.T, wide.rename_axis("item").reset_index(), long, sold)
    yield from (long.set_index(["item", "date"]), long.set_index(["item", "date"]).units)
    yield from (folder / "long.csv", str(folder / "wide.csv"))
    yield from (eb.read_sales(long), eb.read_sales(long, date="date"), eb.read_sales(wide))
    yield pl.scan_csv(folder / "long.csv")
    yield singles.assign(date=singles.date + pd.to_timedelta(np.arange(len(singles)) % 7, "D"))
    if weeks == 1:
        yield from (wide.iloc[::-1, 0], wide.iloc[:, 0].to_dict(), long[["item", "units"]])


@pytest.mark.filterwarnings("ignore:The items that")
@pytest.mark.parametrize("weeks", [1, 2])
def test_an_update_takes_every_form_of_sales(fit, weeks, tmp_path):
    new = UNITS[:, 22 : 22 + weeks]
    right = fit.update(new, drivers={"promo": PROMO[25:]}, sold_out=new > 3).predict().mean()
    beside = {"drivers": CALENDARS["periods"], "sold_out": SALES[::-1] > 3}
    for form in (*forms(weeks, tmp_path), new):
        np.testing.assert_allclose(fit.update(form, **beside).predict().mean(), right, 1e-6)


@pytest.mark.parametrize("periods", [1, 2])
@pytest.mark.parametrize("frequency", ["D", "W-SUN", "14D", "ME", "QS"])
def test_too_few_dates_to_show_their_step_take_the_fits(frequency, periods):
    days = pd.date_range("2001-01-01", periods=24, freq=frequency)
    new = pd.DataFrame(UNITS[:, :periods], ITEMS, days[22 : 22 + periods])
    long = new.rename_axis(index="item", columns="date").stack().rename("units").reset_index()
    for form in new, new.T, long:
        units, known = align_update(
            form, {"sold_out": new > 3}, np.array(ITEMS), as_calendar(days, 22), 22
        )
        np.testing.assert_equal([units, known["sold_out"]], np.squeeze([new, new > 3]))


def test_a_series_by_item_and_store_is_one_period():
    new = pd.Series({("A", "north"): 1, ("A", "south"): 2})
    assert align_update(new, {}, np.array(["A / north", "A / south"]), None, 5)[0].tolist() == [
        1,
        2,
    ]


def test_an_update_takes_the_drivers_and_flags_that_were_read_with_it(fit):
    week = LONG[LONG.date == WEEKS[25]].assign(promo=1, out=lambda rows: rows.units > 3)
    read = eb.read_sales(week[::-1], date="date", drivers="promo", sold_out="out")
    right = fit.update(UNITS[:, 22], drivers={"promo": [1]}, sold_out=UNITS[:, 22] > 3)
    np.testing.assert_allclose(fit.update(read).predict().mean(), right.predict().mean(), 1e-6)


def test_an_item_with_no_row_sold_nothing_unless_zeros_are_listed(fit):
    week = pd.DataFrame({"item": ITEMS[1:], "date": WEEKS[25], "units": range(19)})
    assert fit.update(week).log_likelihood == fit.update([None, *range(19)]).log_likelihood
    with pytest.warns(UserWarning, match=r"lacks \(2\) are taken as unsold"):
        assert fit.update(week[1:]).log_likelihood == fit.update([0, *range(19)]).log_likelihood


NEXT = LONG[LONG.date == WEEKS[25]]


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        (LONG[LONG.date == WEEKS[26]], "from 2024-06-24 on"),
        (SALES.iloc[:, 21:22], "from 2024-06-24 on"),
        (SALES.iloc[:, 21], "from 2024-06-24 on"),
        (NEXT.assign(date=WEEKS[25] + timedelta(2)), "no complete week"),
        (NEXT.replace("A00", "B"), "items that the fit does not: 'B'"),
        (SALES.iloc[1:, 22:], "lacks 'A00'"),
        (dict.fromkeys([*ITEMS, "B"], 1), "items that the fit does not: 'B'"),
        (dict.fromkeys(ITEMS[1:], 1), "lacks 'A00'"),
    ],
)
def test_an_update_refuses_other_periods_and_items(fit, new, cause):
    with pytest.raises(eb.InputError, match=cause):
        fit.update(new)


def test_an_update_does_not_guess_the_order_of_what_has_no_codes(fit):
    week = NEXT[::-1]
    for flags in week.units > 3, list(week.units > 3), pl.Series(list(week.units > 3)):
        with pytest.raises(eb.InputError, match="has no item codes"):
            fit.update(week, sold_out=flags)
    found = fit.update(week, sold_out=week.set_index("item").units > 3)
    right = fit.update(UNITS[:, 22], sold_out=UNITS[:, 22] > 3)
    assert found.lost_sales.tolist() == right.lost_sales.tolist()


def test_a_weeks_log_may_lack_its_weekend_but_no_more(fit):
    days = pd.date_range(WEEKS[25], periods=5).repeat(20)
    log = pd.DataFrame({"item": ITEMS * 5, "date": days, "units": 1})
    with pytest.warns(UserWarning, match="to 2024-06-28 were taken as 1 whole week"):
        assert fit.update(log).log_likelihood == fit.update([5] * 20).log_likelihood
    with pytest.raises(eb.InputError, match="no complete week"):
        fit.update(log[:80])


def test_a_loaded_fit_matches_labels_too(fit, tmp_path):
    fit.save(tmp_path / "fit")
    later = eb.load(tmp_path / "fit").update(NEXT[::-1])
    assert isinstance(later, eb.HistoryFit)
    assert later.log_likelihood == fit.update(UNITS[:, 22]).log_likelihood
