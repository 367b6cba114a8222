"""Pictures of a fit: its prior, and how well it describes the counts."""

from typing import Annotated, Any

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from eb_jax.core.arrays import ArrayLike, Floats, Named
from eb_jax.core.attributes import named_columns
from eb_jax.core.errors import InputError
from eb_jax.core.histogram import distinct
from eb_jax.distributions.priors import DiscretePrior, Prior
from eb_jax.history.model import HistoryFit
from eb_jax.methods.result import Fit
from eb_jax.report import frequencies
from eb_jax.report.axes import OBSERVED, POINTS, finish, label_bands, percent, prepare

_MOST_STEMS = 200  # more atoms than this stand for a density


def prior(
    fit: Fit | Prior, ax: Axes | None = None, *, label: str | None = None, cumulative: bool = False
) -> Axes:
    """How rates are spread, under a fit or a prior: stems for atoms, a density for gammas.

    Stems and densities are on different scales; `cumulative` puts all priors on one.

    >>> import eb_jax as eb
    >>> eb.plots.prior(eb.DiscretePrior([0.5, 6.0], [0.7, 0.3])).get_xlabel()
    'Demand rate'
    """
    spread = _prior_of(fit)
    parts, ax = spread.components(), prepare(ax)
    top = frequencies.upper_rate(spread)
    rates = np.linspace(0, top, POINTS + 1)
    if cumulative:
        ax.plot(rates, frequencies.share_below(spread, rates), label=label)
    elif isinstance(spread, DiscretePrior) and parts.means.size <= _MOST_STEMS:
        shown = parts.means <= top
        (heads,) = ax.plot(parts.means[shown], parts.weights[shown], "o", label=label)
        ax.vlines(parts.means[shown], 0, parts.weights[shown], color=heads.get_color())
    else:
        # The mean density of each step is finite even where a gamma's is not.
        rates = rates[::6] if isinstance(spread, DiscretePrior) else rates
        density = np.diff(np.r_[0, frequencies.share_below(spread, rates[1:])]) / rates[1]
        ax.plot(rates[1:] - rates[1] / 2, density, label=label)
    ax.update_datalim([(0, 0), (top, 0)])
    ax.autoscale_view()
    height = "Share of items at or below" if cumulative else "Share of items, or density"
    return finish(ax, "Demand rate", height)


def prior_band(band: Named, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """A prior's distribution function inside its band: the table that `eb.prior_band` returns.

    >>> import eb_jax as eb
    >>> band = {"rate": [0, 5], "cdf": [0, 0.9], "low": [0, 0.8], "high": [0.1, 1]}
    >>> eb.plots.prior_band(band).get_ylabel()
    'Share of items at or below'
    """
    names = "rate", "cdf", "low", "high"
    if isinstance(band, Fit) or not set(names) <= set(named_columns("band", band)):
        raise InputError("band must be what eb.prior_band returns", argument="band")
    columns = np.array([band[name] for name in names], float)
    rates, cdf, low, high = columns[:, columns[0].argsort()]
    ax = prepare(ax)
    (line,) = ax.plot(rates, cdf, label=label)
    ax.fill_between(rates, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.yaxis.set_major_formatter(percent)
    return finish(ax, "Demand rate", "Share of items at or below")


def marginal_fit(
    fit: Fit | HistoryFit,
    counts: Annotated[ArrayLike, "items"] | None = None,
    exposure: Annotated[ArrayLike, "#items"] | None = None,
    ax: Axes | None = None,
    *,
    label: str | None = "Model",
    sold_out: Annotated[ArrayLike, "items"] | None = None,
) -> Axes:
    """How often each count was seen (bars), and how often the fit expects it (points).

    `counts`, `exposure` and `sold_out` are as for `fit`; a fit from `fit_history` needs none.

    >>> import eb_jax as eb
    >>> counts = [0, 0, 1, 1, 2, 5]
    >>> ax = eb.plots.marginal_fit(eb.fit(counts, method="naive"), counts)
    >>> [label.get_text() for label in ax.get_xticklabels()]
    ['0', '1', '2', '3', '4', '5+']
    """
    if hasattr(fit, "observed_frequencies"):
        shares, titles = frequencies.of_history(fit), ("Units sold in a period", "Share of periods")
    elif counts is None:
        raise InputError("counts must be given: a fit does not keep them", argument="counts")
    else:
        shares = frequencies.of_totals(fit, counts, exposure, sold_out)
        titles = ("Units sold", "Share of items")
    ax, positions = prepare(ax), np.arange(shares.starts.size)
    if not ax.containers:
        ax.bar(positions, shares.observed, color=OBSERVED, label="Observed")
    ax.plot(positions, shares.expected, "o-", markersize=4, linewidth=1, label=label)
    ax.yaxis.set_major_formatter(percent)
    ax.margins(y=0.15)
    label_bands(ax, frequencies.band_labels(shares.starts))
    return finish(ax, *titles)


def gradient(
    fit: Fit,
    counts: Annotated[ArrayLike, "items"],
    exposure: Annotated[ArrayLike, "#items"] | None = None,
    ax: Axes | None = None,
    *,
    label: str | None = None,
) -> Axes:
    """The gradient function of a fit's prior, less one: the NPMLE's certificate.

    Moving weight to a rate where it is positive would raise the likelihood. The NPMLE's is never
    above `fit.gap`, and touches zero at its atoms, which are marked.

    >>> import eb_jax as eb
    >>> fit = eb.fit([2, 3], method=eb.Oracle(eb.DiscretePrior([2.5], [1.0])))
    >>> bool(eb.plots.gradient(fit, [2, 3]).lines[0].get_ydata().max() < 1e-9)
    True
    """
    spread = _prior_of(fit)
    (sold, times), index = distinct(*frequencies.observations(fit, counts, exposure))
    log_weights = np.log(np.bincount(index) / index.size)
    log_weights -= np.log(fit.predict(0 * sold, horizon=times, exposure=0.0).pmf(sold).clip(1e-300))
    log_weights -= special.gammaln(sold + 1)

    def height(rates: Floats) -> Floats:
        terms = (special.xlogy(sold, rate * times) - rate * times + log_weights for rate in rates)
        return np.expm1([special.logsumexp(term) for term in terms])

    stems = isinstance(spread, DiscretePrior) and spread.atoms.size <= _MOST_STEMS
    atoms = spread.components().means if stems else np.zeros(0)
    top = 1.05 * max((sold / times).max(), atoms.max(initial=0.0), 1 / times.max())
    rates = np.union1d(np.linspace(0, np.sqrt(top), POINTS) ** 2, atoms)
    ax = prepare(ax)
    (line,) = ax.plot(rates, height(rates), label=label)
    ax.plot(atoms, height(atoms), "o", color=line.get_color())
    ax.axhline(0, color="0.4", linewidth=0.8)
    # The fine structure near zero is the point, and the tails plunge to -1.
    ax.set_yscale("symlog", linthresh=1e-3)
    return finish(ax, "Demand rate", "Gradient \N{MINUS SIGN} 1")


def _prior_of(source: Any) -> Prior:
    if isinstance(source, Prior):
        if source.components().weights.ndim > 1:
            raise InputError("fit is a batch; choose one, as in fits[0]", argument="fit")
        return source
    frequencies.require_one(source)
    if source.prior is None:
        raise InputError(f"the method {source.method} has no prior to draw", argument="fit")
    return source.prior
