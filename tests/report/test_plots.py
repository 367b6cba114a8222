import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure
from scipy import integrate, stats

import eb_jax as eb
from eb_jax.report.frequencies import band_labels, band_starts

COUNTS = np.random.default_rng(0).negative_binomial(2, 0.4, 400)
POINTS = eb.DiscretePrior([0.5, 6.0], [0.7, 0.3])
GAMMA = eb.GammaMixture([2.0], [0.5], [1.0])


@pytest.fixture
def ax():
    return Figure().subplots()


def known(prior, counts=COUNTS, exposure=1.0):
    return eb.fit(counts, exposure, eb.Oracle(prior))


def test_atoms_are_stems_and_gammas_a_density(ax):
    assert eb.plots.prior(known(POINTS), ax, label="points") is ax
    eb.plots.prior(GAMMA, ax, label="gamma")
    eb.plots.prior(GAMMA, ax, cumulative=True)
    stems, density, cumulative = (line.get_data() for line in ax.lines)
    np.testing.assert_allclose(stems, [POINTS.atoms, POINTS.weights])
    law = stats.gamma(2, scale=2)
    np.testing.assert_allclose(density[1], law.pdf(density[0]), atol=1e-3)
    np.testing.assert_allclose(cumulative[1], law.cdf(cumulative[0]), atol=1e-12)
    assert [text.get_text() for text in ax.get_legend().texts] == ["points", "gamma"]


def test_a_fine_grid_of_atoms_is_a_density(ax):
    atoms = np.linspace(0, 8, 3000)
    rates, density = eb.plots.prior(eb.DiscretePrior(atoms, 1 + 0 * atoms), ax).lines[0].get_data()
    np.testing.assert_allclose(density[rates < 7.5], 1 / 8, rtol=0.03)


def test_marginal_fit_averages_over_exposures(ax):
    exposure = np.r_[0.0, np.tile([0.5, 3.0], 200)]
    counts = np.r_[0, COUNTS]
    eb.plots.marginal_fit(known(GAMMA, counts, exposure), counts, exposure, ax)
    expected = ax.lines[0].get_ydata()
    k = np.arange(expected.size - 1)
    truth = np.mean([stats.nbinom.pmf(k, 2, 0.5 / (0.5 + t)) for t in (0.5, 3.0)], axis=0)
    np.testing.assert_allclose(expected, np.r_[truth, 1 - truth.sum()])
    observed = [bar.get_height() for bar in ax.containers[0]]
    np.testing.assert_allclose(observed, np.bincount(COUNTS.clip(0, k.size)) / 400)


def test_marginal_fit_of_methods_without_a_prior(ax):
    spline = eb.fit(COUNTS, method="spline_plugin")
    eb.plots.marginal_fit(eb.fit(COUNTS, method="naive"), COUNTS, ax=ax)
    eb.plots.marginal_fit(spline, COUNTS, ax=ax)
    naive, fitted = (line.get_ydata()[:5] for line in ax.lines)
    np.testing.assert_allclose(naive, stats.poisson.pmf(np.arange(5)[:, None], COUNTS).mean(1))
    np.testing.assert_allclose(fitted, spline.marginal(np.arange(5)))
    assert len(ax.containers) == 1


@pytest.mark.parametrize(
    ("counts", "labels"),
    [
        ([0], "0 1 2+"),
        ([0, 0, 0, 1, 60], "0 1 2 3-4 5-9 10-19 20-49 50+"),
        ([11, 12, 13, 14], "0-1 2-3 4-5 6-7 8-9 10-11 12-13 14+"),
    ],
)
def test_bands(counts, labels):
    assert (
        " ".join(band_labels(band_starts(np.array(counts)))).replace("\N{EN DASH}", "-") == labels
    )


def test_gradient_is_the_mean_likelihood_ratio(ax):
    rates, height = eb.plots.gradient(known(POINTS), COUNTS, ax=ax).lines[0].get_data()
    marginal = stats.poisson.pmf(COUNTS[:, None], POINTS.atoms) @ POINTS.weights
    ratios = stats.poisson.pmf(COUNTS, rates[:, None]) / marginal
    np.testing.assert_allclose(height, ratios.mean(axis=1) - 1, atol=1e-10, rtol=1e-9)


def test_an_items_demand_and_profit(ax):
    demand = known(GAMMA).predict([0, 7])
    law = stats.nbinom(9, 0.6)
    units, chances = eb.plots.item_demand(demand, 1, ax).lines[0].get_data()
    np.testing.assert_allclose(chances, law.pmf(units))
    assert chances.sum() > 0.998
    ax.clear()
    curve, star = eb.plots.profit_curve(demand, 1, [9.0, 2.0], 0.5, 1.0, ax).lines[:2]
    units, profits = curve.get_data()
    sales = np.r_[0, law.sf(units[:-1]).cumsum()]
    np.testing.assert_allclose(profits, 2 * sales - 0.5 * units - (units > 0))
    assert star.get_xdata() == [profits.argmax()]


def test_vast_demand_is_drawn_with_few_points(ax):
    demand = eb.fit([1], method="naive").predict([10**9])
    units, chances = eb.plots.item_demand(demand, 0, ax).lines[0].get_data()
    assert units.size < 400
    assert integrate.trapezoid(chances, units) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("frame", [dict, pl.DataFrame])
def test_gap_curves(ax, frame):
    table = {
        "method": ["a"] * 5 + ["oracle"],
        "size": [10, 10, 100, 100, 100, 10],
        "gap_percent": [8.0, 12.0, 2.0, np.nan, 2.0, 0.0],
    }
    (line,) = eb.plots.gap_curves(frame(table), ax).lines
    np.testing.assert_allclose(line.get_data(), [[10, 100], [10, 2]])
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1].round(9)) == {2, 6, 14}
    with pytest.raises(eb.InputError, match="several values of prior"):
        eb.plots.gap_curves(frame(table | {"prior": list("aabbcc")}), ax)


def test_what_cannot_be_drawn(ax):
    naive, batch = eb.fit(COUNTS, method="naive"), eb.fit_many([[1], [2]], method="naive")
    for message, draw in {
        "naive has no prior": lambda: eb.plots.prior(naive, ax),
        "is a batch": lambda: eb.plots.marginal_fit(batch, [1], ax=ax),
        "counts must be given": lambda: eb.plots.marginal_fit(naive, ax=ax),
        "among the 2 items": lambda: eb.plots.item_demand(naive.predict([1, 2]), 2, ax),
        "no column 'gap_percent'": lambda: eb.plots.gap_curves({"method": [], "size": []}, ax),
    }.items():
        with pytest.raises(eb.InputError, match=message):
            draw()
