"""Items and categories that do not sell for a part of every year, such as Christmas goods.

The passes over the sales leave out long silences, which are mostly items out of stock. One is an
off-season instead if the other years foretell it.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from eb_jax.core.precision import Array
from eb_jax.history.data.panel import launched
from eb_jax.history.data.terms import rows
from eb_jax.history.effects.credibility import add_up
from eb_jax.history.effects.effects import Effects
from eb_jax.history.effects.passes import Design, SalesTable
from eb_jax.history.hyperparameters import HYPER

_BLOCK = 2048
_LEAST_GAIN = 0.2  # in log-likelihood, for each typical sale
_PRIOR_SALES = 0.5  # spread over the year
_STRAYS = 0.15  # the share of sales that may fall anywhere
_SMALLEST_FACTOR = 0.02


def with_off_seasons(
    effects: Effects, path: Array, designs: list[Design], at: int, panel: SalesTable, chosen: Array
) -> Effects:
    """With `off_seasons` added to the part `at`. `path` is the log of the catalogue's course."""
    parts, terms, design = list(effects.parts), [design.term for design in designs], designs[at]
    common = [x._replace(coefficients=x.coefficients.mean(axis=0, keepdims=True)) for x in parts]
    catalogue, season = effects._replace(parts=tuple(common)), parts[at].coefficients

    def sums(items: Array) -> Array:
        units = panel.sales[items]
        exposure = catalogue.factors(terms, items, path)[0].T * (launched(units) & (units >= 0))
        units = np.nan_to_num(units)
        units *= units.sum(axis=1, keepdims=True) / (np.sum(units**2, axis=1, keepdims=True) + 1e-9)
        return np.array([_by_year_and_knot(x, design) for x in (units, exposure)])

    def search(items: Array) -> Array:
        blocks = [sums(items[start : start + _BLOCK]) for start in range(0, len(items), _BLOCK)]
        units, exposure = np.concatenate(blocks, axis=1)
        own = np.broadcast_to(rows(season - common[at].coefficients, items), units[:, 0].shape)
        return off_seasons(units, exposure, [groups[items] for groups in panel.levels], own)

    # A large catalogue is visited only if its sample has any.
    if (found := search(chosen)).any():
        found = found if len(chosen) == len(panel.sales) else search(np.arange(len(panel.sales)))
        parts[at] = parts[at]._replace(coefficients=season + found)
    return effects._replace(parts=tuple(parts))


def _by_year_and_knot(table: Array, design: Design) -> Array:
    """The sums of an (items, periods) table, as (items, years, knots)."""
    term, knots, year, *_ = design
    cells, periods = year[:, None] * knots + term.knots, np.arange(len(year)).repeat(2)
    shape = (year.max() + 1) * knots, len(year)
    into = sparse.csr_array((term.shares.ravel(), (cells.ravel(), periods)), shape)
    return (into @ table.T).T.reshape(len(table), -1, knots)


def off_seasons(sales: Array, exposure: Array, levels: Sequence[Array], season: Array) -> Array:
    """What to add to the items' (items, knots) log `season`: mostly 0.

    `sales` are (items, years, knots) sums in units of each item's typical sale, so that one lump is
    no evidence. `exposure` is likewise, under the catalogue's season.
    """
    rate = sales.sum(axis=(1, 2)) / (exposure.sum(axis=(1, 2)) + 1e-20)
    expected, found = exposure * rate[:, None, None], np.zeros(season.shape, np.float32)
    for groups in [*levels, None]:
        trust, profile = _season(add_up(sales, groups), add_up(expected, groups))
        trust, profile = (x if groups is None else x[groups] for x in (trust, profile))
        missing = np.log(profile) - season - found
        missing -= np.average(missing, axis=1, weights=profile, keepdims=True)
        # A season that already has its trough was learned with more care than this profile.
        shortfall = -np.min(missing * (profile < HYPER.out_of_season), axis=1)
        found += (trust * (shortfall - 1).clip(0, 1))[:, None] * missing
    return found.astype(np.float32)


def _season(sales: Array, expected: Array) -> tuple[Array, Array]:
    """How far each group's profile is to be trusted, by leaving out a year at a time; and it."""

    def profile(units: Array, means: Array) -> Array:
        if units.shape[-1] > 12:  # a week's neighbours steady it
            units, means = (4 * x + np.roll(x, 1, -1) + np.roll(x, -1, -1) for x in (units, means))
            units, means = units / 6, means / 6
        prior = _PRIOR_SALES / units.shape[-1]
        return np.maximum((units + prior) / (means + prior), _SMALLEST_FACTOR)

    units, means = sales.sum(axis=1, keepdims=True), expected.sum(axis=1, keepdims=True)
    foretold = profile(units - sales, (means - expected).clip(0))
    total = np.sum(foretold * expected, axis=2, keepdims=True)
    foretold *= (expected.sum(axis=2, keepdims=True) + 1e-9) / (total + 1e-9)
    gains = np.sum(sales * np.log(_STRAYS + (1 - _STRAYS) * foretold), axis=2)
    gain = np.minimum(gains.sum(axis=1), 3 * (gains.sum(axis=1) - gains.max(axis=1)))
    trust = np.interp(gain, HYPER.off_season_evidence, [0, 1])
    trust *= np.interp(
        gain / (units.sum(axis=(1, 2)) + 1), [_LEAST_GAIN, 1.5 * _LEAST_GAIN], [0, 1]
    )
    return trust, profile(units, means)[:, 0]
