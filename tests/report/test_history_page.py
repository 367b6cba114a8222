"""An item's history and forecast, and what the model learned, on the page and in the plot."""

import json
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import eb_jax as eb
from eb_jax.decisions.joined import join_demands
from eb_jax.report import fans, learned

pytestmark = pytest.mark.slow  # a history with sell-outs has kernels of its own

TERMS = {"revenue": 10.0, "cost": 6.0}
DRIVER = "<b>$sale$ \\frac</b>"
NAMES = ["</script><i>x</i>", *(f"P{number}" for number in range(1, 30))]
DATES = np.datetime64("2025-01-06") + np.arange(73)
WEEK = np.array([1, 1, 1, 1, 1, 2, 0])
RNG = np.random.default_rng(0)
PROMO = RNG.random((30, 73)) < 0.2
DEMAND = RNG.poisson(RNG.gamma(8, 1, (30, 1)) * np.resize(WEEK, 73) * (1 + 2 * PROMO))[:, :70]
SALES, SOLD_OUT = DEMAND.clip(max=35).astype(float), DEMAND >= 35
SALES[0, -3], SOLD_OUT[0, -3] = np.nan, False
SALES[0, -2], SOLD_OUT[0, -2] = 3, True


@pytest.fixture(scope="module")
def fit():
    return eb.fit_history(SALES, dates=DATES, drivers={DRIVER: PROMO}, sold_out=SOLD_OUT)


@pytest.fixture(scope="module")
def plain():
    return eb.fit_history(np.full((10, 70), 5))


@pytest.fixture(scope="module")
def page(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "plan.html"
    options = {"period": "day", "periods": DATES, "sold_out": SOLD_OUT, "items": NAMES}
    write(path, fit, fit.predict(2), SALES, horizon=2, **options)
    return path


def write(path, fit, demand, sales, **options):
    plan = eb.newsvendor(demand, **TERMS)
    eb.write_report(path, plan, demand, fit, sales, terms=TERMS, **options)
    return plan


def drawn(path):
    return json.loads(re.search(r'json">(.*?)</script>', path.read_text("utf-8"))[1])["fans"]


def test_an_item_opens_by_keyboard_to_its_own_sales_and_forecast(page, fit, visit):
    tab = visit(page, width=340)
    tab.fill("#search", "script")
    tab.press(".opener", "Enter")
    assert tab.get_attribute(".opener", "aria-expanded") == "true"
    assert tab.locator("svg rect.out").count() == SOLD_OUT[0].sum()
    assert tab.locator("svg rect.sold").count() == 69 - SOLD_OUT[0].sum()
    assert tab.evaluate("document.documentElement.scrollWidth") <= 340
    assert tab.locator(".fan svg").bounding_box()["width"] < 340

    def read(*keys):
        for key in keys:
            tab.keyboard.press(key)
        return tab.inner_text(".readout")

    second = fit.predict(start=1)[[0]]
    a, b, c, d = second.quantile([0.25, 0.75, 0.05, 0.95])
    ranges = f"middle half {a}\N{EN DASH}{b}, likely range {c}\N{EN DASH}{d}"
    assert read("Tab", "ArrowRight") == f"{DATES[71]}: expect {second.mean()[0]:.2f}; {ranges}"
    assert read(*["ArrowLeft"] * 3) == f"{DATES[68]}: sold 3, and ran out"
    assert read("ArrowLeft") == f"{DATES[67]}: not observed"
    assert read("Home", "ArrowLeft").startswith(f"{DATES[0]}: sold {SALES[0, 0]:.0f}")
    assert read("End").startswith("+28: expect 0.00")  # a Sunday
    assert f"about {fit.lost_sales[0]:.0f}." in tab.inner_text(".legend")
    assert tab.locator("i, #effects b").count() == 0
    tab.keyboard.press("Escape")
    assert tab.locator(".detail").count() == 0
    assert tab.evaluate("document.activeElement.textContent") == NAMES[0]


def test_the_page_says_what_was_learned_and_what_was_not(page, fit, visit):
    tab, table = visit(page), fit.effects()
    moves, notes = tab.inner_text("#effects"), tab.inner_text("#notes")
    lift = table["factor"][table["effect"].index(DRIVER)]
    assert f"{DRIVER}: on\t\N{MULTIPLICATION SIGN}{lift:.2f}" in moves
    assert f"{NAMES[fit.lost_sales.argmax()]}\t{fit.lost_sales.max():.0f}" in moves
    assert "Weekday" in moves
    assert re.search("allows for the weekday, .*sale.* and sales lost", notes)
    assert "knows nothing of seasons." in notes


def test_groups_and_a_large_catalogue(tmp_path, fit, plain, monkeypatch, no_charts):
    """Each item is drawn from the fit that planned it, though another has seen it too."""
    groups = {"(all items)": (fit, np.arange(30)), "late": (plain, np.arange(20, 30))}
    parts = [fit.predict()[:20], plain.predict()]
    demand = join_demands(parts, [np.arange(20), np.arange(20, 30)])
    monkeypatch.setattr(fans, "MOST_NUMBERS", 25 * 44)
    plan = write(path := tmp_path / "plan.html", groups, demand, SALES)
    items = {int(row): item for row, item in drawn(path)["items"].items()}
    assert sorted(items) == sorted(np.argsort(-plan.expected_profit, kind="stable")[:25])
    assert "only the 25 items with the most expected profit open" in path.read_text("utf-8")
    for row, item in items.items():
        assert item["mean"][0] == pytest.approx(demand.mean()[row], abs=0.006)
        np.testing.assert_equal(np.array(item["sold"], float), SALES[row, -24:])


def test_a_fit_with_no_forecast_by_period_shows_the_sales_alone(tmp_path, visit, no_charts):
    totals = eb.fit([5, 5, 5], exposure=5, method="naive")
    write(path := tmp_path / "plan.html", totals, totals.predict([5, 5, 5]), np.ones((3, 5)))
    tab = visit(path)
    tab.locator(".opener").first.click()
    assert tab.inner_text(".readout") == "\N{MINUS SIGN}1: sold 1"
    assert "no forecast by period" in tab.inner_text(".legend")
    assert "knows nothing of seasons, promotions or sales lost" in tab.inner_text("#notes")
    assert tab.locator("#effects").count() == 0


def test_the_plot_recovers_the_simulated_effects(fit):
    figure = eb.plots.effects(
        fit.replace(items=np.array(NAMES, object)), Figure(layout="constrained")
    )
    figure.draw_without_rendering()  # the driver's name is not valid as mathematics
    week, drivers, lost = figure.axes
    truth = np.where(WEEK, WEEK / WEEK[:6].mean(), np.nan)
    np.testing.assert_allclose(week.lines[0].get_ydata(), truth, rtol=0.1)
    assert week.get_legend().texts[-1].get_text() == "Closed"
    assert drivers.patches[0].get_bbox().x1 == pytest.approx(3, rel=0.1)
    assert [bar.get_width() for bar in lost.patches] == sorted(fit.lost_sales)[:-11:-1]
    assert lost.get_yticklabels()[0].get_text() == NAMES[fit.lost_sales.argmax()]


def test_a_trend_is_not_taken_for_a_promotion():
    growing = eb.fit_history(np.random.default_rng(1).poisson(np.geomspace(5, 40, 70), (30, 70)))
    assert [ax.get_title("left") for ax in eb.plots.effects(growing, Figure()).axes] == ["Trend"]
    assert learned.scope([growing], None)["known"] == "the trend"
    assert "promotions" in learned.scope([growing], None)["unknown"]


def test_the_plot_of_a_fit_with_no_effects_says_so(plain):
    (ax,) = eb.plots.effects(plain, Figure()).axes
    assert ax.get_title("left") == "No effects"
    with pytest.raises(eb.InputError, match="must be a matplotlib figure"):
        eb.plots.effects(plain, ax)
    with pytest.raises(eb.InputError, match="must come from fit_history"):
        eb.plots.effects(eb.fit([1, 2], method="naive"))
