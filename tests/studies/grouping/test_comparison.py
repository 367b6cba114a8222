import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import optimize, special, stats

import eb_jax as eb
from eb_jax.studies.grouping import likelihood_ratio
from eb_jax.studies.grouping.samples import Cells, Rounding, Sample
from experiments import null_calibration, reference


def simulate(scales, sizes, exposures=1.0, seed=0):
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(len(sizes)), sizes)
    exposure = np.broadcast_to(exposures, len(sizes))[groups]
    rates = np.array(scales)[groups] * rng.weibull(1.8, len(groups))
    return rng.poisson(rates * exposure), groups, exposure


def best_of_five_atoms(counts):
    values, repeats = np.unique(counts, return_counts=True)

    def loss(parameters):
        rates, logs = parameters[:5] ** 2 + 1e-12, parameters[5:]
        joint = values[:, None] * np.log(rates) - rates + logs - np.logaddexp.reduce(logs)
        return -repeats @ (np.logaddexp.reduce(joint, axis=1) - special.gammaln(values + 1))

    rng, even = np.random.default_rng(0), np.linspace(0.3, 0.9 * np.sqrt(values[-1]), 5)
    starts = [np.r_[even + rng.normal(0, 0.4, 5), np.zeros(5)] for _ in range(4)]
    return -min(optimize.minimize(loss, start).fun for start in starts)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rates", "sizes"),
    [(np.linspace(0.1, 5, 50), (200, 600)), ([0.2, 5, 15, 32, 55, 70], (300, 300, 300))],
    ids=["five atoms are plenty", "five atoms are too few"],
)
def test_the_papers_statistic_matches_a_general_optimiser(rates, sizes):
    rng = np.random.default_rng(0)
    counts, groups = rng.poisson(rng.choice(rates, sum(sizes))), np.arange(len(sizes)).repeat(sizes)
    apart = sum(best_of_five_atoms(counts[groups == group]) for group in range(len(sizes)))
    expected, freedom = 2 * (apart - best_of_five_atoms(counts)), 9 * (len(sizes) - 1)
    test = eb.compare_groups(counts, groups, resamples=1)
    assert test.statistic == pytest.approx(expected, abs=0.02)
    assert test.degrees_of_freedom == freedom
    assert test.chi_square_p_value == pytest.approx(stats.chi2.sf(test.statistic, freedom))


def test_the_p_value_matches_all_permutations():
    counts = np.array([0, 0, 1, 4, 2, 5, 6, 9])

    def gain(first):
        parts = counts[list(first)], np.delete(counts, first)
        return sum(reference.log_likelihood(part, reference.npmle(part)) for part in parts)

    gains = np.array([gain(first) for first in itertools.combinations(range(8), 4)])
    exact = np.mean(gains >= gains[0] - 1e-4)
    found = [eb.compare_groups(counts, list("aaaabbbb"), seed=seed).p_value for seed in range(4)]
    assert np.mean(found) == pytest.approx(exact, rel=0.25)


def test_one_odd_group_among_three_is_found():
    counts, groups, _ = simulate((2, 2, 3.5), (150, 150, 150))
    test = eb.compare_groups(counts, groups, resamples=99)
    assert (test.p_value, test.resampling, test.converged) == (0.01, "permutation", True)
    assert test.table()["mean_rate"] == pytest.approx(counts.reshape(3, -1).mean(axis=1))
    assert "The 3 groups differ" in test.summary()


@pytest.mark.slow
def test_exposure_is_not_mistaken_for_rate():
    counts, groups, exposure = simulate((2, 2), (200, 200), (1.0, 2.0))
    assert eb.compare_groups(counts, groups, resamples=99).p_value == 0.01
    test = eb.compare_groups(counts, groups, exposure, resamples=99)
    assert (test.resampling, test.p_value > 0.05) == ("bootstrap", True)
    equal_counts = simulate((4, 2), (200, 200), (1.0, 2.0))
    assert eb.compare_groups(*equal_counts, resamples=99).p_value == 0.01


def test_labels_are_permuted_only_among_equal_exposures():
    counts, launch, exposure = simulate((4, 1), (200, 200), (0.5, 1.0))
    # Late items sell faster and are commoner in one group; given that, the groups are alike.
    groups = np.random.default_rng(1).random(400) < np.where(launch, 0.3, 0.7)
    test = eb.compare_groups(counts, groups, exposure, resamples=99)
    assert (test.resampling, test.p_value > 0.05) == ("permutation", True)


def test_a_seed_fixes_the_result_and_drawing_stops_early():
    counts, groups, _ = simulate((2, 2), (100, 100))
    seen = []
    first = eb.compare_groups(counts, groups, seed=3, progress=lambda *counts: seen.append(counts))
    assert first == eb.compare_groups(counts, np.array(["z", "a"])[groups], seed=3)
    assert first != eb.compare_groups(counts, groups, seed=4)
    assert first.resamples < 999
    assert seen[-1] == (999, 999)


@pytest.mark.parametrize(
    "wrap",
    [
        list,
        pl.Series,
        lambda labels: pd.Series(labels, dtype="category"),
        lambda labels: pd.Series(labels, dtype="string"),
        lambda labels: [label or " " for label in labels],
        lambda labels: np.array([{"a": 1.0, "b": 2.0}.get(label, np.nan) for label in labels]),
    ],
)
def test_unlabelled_and_unobserved_items_are_left_out(wrap):
    counts, labels = [0, 1, 1, 4, 6, 2], list("aaabbb")
    test = eb.compare_groups([*counts, 50, 0], wrap([*labels, None, "a"]), [1] * 7 + [0])
    assert test.p_value == eb.compare_groups(counts, labels).p_value
    assert test.table()["items"].tolist() == [3, 3]
    assert test.summary().endswith("no exposure: 2.")


@pytest.mark.parametrize("count", [0, 3])
def test_identical_items_give_no_evidence(count):
    test = eb.compare_groups([count] * 40, [0, 1] * 20)
    assert (test.p_value, test.statistic) == (1.0, pytest.approx(0, abs=1e-6))


def test_rounding_bounds_the_rows_and_keeps_the_rates():
    rng = np.random.default_rng(0)
    exposure = rng.uniform(1, 20, 20_000)
    counts = rng.poisson(rng.lognormal(1, 1.5, exposure.size) * exposure)
    cells = Rounding(Sample(counts, exposure, 0 * counts)).cells(counts)
    assert len(cells.counts) < 256 < len(Cells.of(counts, exposure).counts)
    np.testing.assert_allclose((cells.counts / cells.exposure)[cells.row], counts / exposure, 0.3)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1, 2])
def test_heavy_tails_and_a_huge_count(factor):
    rng = np.random.default_rng(0)
    groups = np.arange(3000) % 2
    counts = rng.poisson(rng.lognormal(2, 1.5, 3000) * factor**groups)
    counts[0] = 10**8
    test = eb.compare_groups(counts, groups, resamples=39)
    assert (test.p_value <= 0.05, test.converged) == (factor > 1, True)


def test_a_failed_fit_is_reported(monkeypatch):
    monkeypatch.setattr(likelihood_ratio, "NPMLE", lambda tol: eb.NPMLE(max_atoms=1))
    with pytest.warns(eb.ConvergenceWarning, match="approximate"):
        assert not eb.compare_groups(*simulate((2, 2), (100, 100)), resamples=19).converged


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"groups": ["a", "b"]}, "one entry per item"),
        ({"groups": "abab"}, "one entry per item"),
        ({"groups": ["a", "a", None, "a"]}, "at least two groups"),
        ({"groups": list("abcd")}, "not all of one item"),
        ({"counts": [0, -1, 2, 3]}, "counts must be whole"),
        ({"exposure": [1, 0, 1, 1]}, "exposure must be positive"),
        ({"resamples": 0}, "resamples"),
        ({"seed": 0.5}, "seed"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(eb.InputError, match=message):
        eb.compare_groups(**{"counts": [0, 1, 2, 3], "groups": list("abab")} | arguments)


@pytest.mark.slow
@pytest.mark.parametrize("exposures", [((1, 1), (1, 1)), ((2, 2), (0.5, 0.5))])
def test_p_values_are_uniform_under_the_null(exposures):
    case = null_calibration.Case("weibull", (60, 120), exposures)
    p_values = null_calibration.p_values(case, runs=150, resamples=19)[:, 0]
    for level in (0.05, 0.25, 0.5):
        assert stats.binomtest(np.sum(p_values <= level), 150, level).pvalue > 0.001
