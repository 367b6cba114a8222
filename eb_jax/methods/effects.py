"""What attributes say about an item's rate.

An effect is a factor on the rate, shrunk toward 1 by a spread that is learned for each term. A
category is one term, with an effect for each label. A number is up to three: a trend in it, a trend
in its logarithm, and an effect for each of its bands or codes. An item's factor is their product.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from eb_jax.core.attributes import Attribute, as_attributes
from eb_jax.core.audience import arg
from eb_jax.core.errors import InputError
from eb_jax.core.precision import Array
from eb_jax.core.records import Record, static

_FURTHEST = 4.0  # deviations from the mean, past which a trend stays level
_UNSEEN_VARIANCE = 1.0  # the most that an unknown log factor varies beyond the fitted ones


class Column(NamedTuple):
    """How a term touches each item: its log factor is `loading * effects[level]`."""

    level: Array  # -1 where the item's effect is unknown
    loading: Array


class AttributeTerm(Record, kw_only=True):
    """One attribute's effects of one form: "labels", "codes", "bands", "trend" or "log trend".

    Attributes:
        labels: (levels,) text.
        places: The codes; where the bands start; or a trend's mean, deviation, lowest and highest.
        items: (levels,) how many items each effect was learned from.
        log_factors: (levels,) for a trend, of one deviation.
        spread: The learned standard deviation of the log factors.
    """

    attribute: str = static()
    form: str = static()
    labels: Array
    places: Array = None
    items: Array = None
    log_factors: Array = None
    spread: Array = None

    @property
    def is_trend(self) -> bool:
        return self.form.endswith("trend")

    def variance(self) -> Array:
        """Of the log factor of an item that cannot be placed."""
        return self.log_factors[0] ** 2 if self.is_trend else self.spread**2

    def column(self, given: Attribute) -> Column:
        """Place items, which need not be those of the fit."""
        ones = np.ones(len(given.groups))
        if self.form == "labels":
            known = {label: level for level, label in enumerate(self.labels)}
            levels = np.array([*(known.get(label, -1) for label in given.labels), -1])
            return Column(levels[given.groups], ones)
        assert given.values is not None
        if self.is_trend:
            centre, scale, lowest, highest = self.places
            values = given.values.clip(lowest, highest)
            values = np.log(values) if self.form == "log trend" else values
            loading = np.nan_to_num((values - centre) / scale).clip(-_FURTHEST, _FURTHEST)
            return Column(np.where(np.isnan(values), -1, 0), loading)
        level = np.maximum(np.searchsorted(self.places, given.values, side="right") - 1, 0)
        placed = self.places[level] == given.values if self.form == "codes" else given.groups >= 0
        return Column(np.where(placed, level, -1), ones)


def terms_for(attribute: Attribute, weights: Array) -> list[AttributeTerm]:
    """The terms that an attribute supports. `weights` is 0 for items that teach nothing.

    A level with one item gets no effect: it would only count that item's sales twice.
    """
    name, labels, groups, values = attribute
    term = functools.partial(AttributeTerm, attribute=name)
    seen = (weights > 0) & (groups >= 0)
    shared = np.bincount(groups[seen], weights[seen], len(labels)) > 1
    if values is None:
        return [term(form="labels", labels=labels[shared])] if shared.any() else []
    known = values[seen]
    terms: list[AttributeTerm] = []
    if not known.size or known.min() == known.max():
        return terms
    starts = np.full(len(labels), np.inf)
    np.minimum.at(starts, groups[groups >= 0], values[groups >= 0])
    for form in ("log trend", "trend") if known.min() > 0 and len(labels) > 2 else ("trend",):
        scaled = known if form == "trend" else np.log(known)
        centre = np.average(scaled, weights=weights[seen])
        scale = np.sqrt(np.average((scaled - centre) ** 2, weights=weights[seen]))
        label = f"each {scale:.3g} more" if form == "trend" else f"each {np.expm1(scale):.0%} more"
        places = np.array([centre, scale, known.min(), known.max()])
        terms.append(term(form=form, labels=np.array([label], object), places=places))
    if not np.isin(known, starts).all():
        terms.append(term(form="bands", labels=labels, places=starts))
    elif len(labels) > 2 and shared.any():
        terms.append(term(form="codes", labels=labels[shared], places=starts[shared]))
    return terms


class AttributeEffects(Record, kw_only=True):
    """Every attribute's terms. `log_centre` makes the factors of the fitted items average 1, and
    `typical` is evenly spaced quantiles of those factors."""

    names: tuple[str, ...] = static()
    terms: tuple[AttributeTerm, ...]
    log_centre: Array
    typical: Array

    def of(self, attributes: Any, items: int) -> tuple[Array, Array]:
        """Each item's factor, and the relative variance of the effects that are unknown."""
        given = {attribute.name: attribute for attribute in as_attributes(attributes, items)}
        if missing := [name for name in self.names if name not in given]:
            problem = f"{arg('attributes')} must give {missing[0]!r}, as it did to the fit"
            raise InputError(problem, argument="attributes")
        log_factors, variances = np.zeros(items) - self.log_centre, np.zeros(items)
        for term in self.terms:
            level, loading = term.column(_of_the_same_kind(given[term.attribute], term))
            log_factors += loading * np.append(term.log_factors, 0.0)[level]
            variances += (level < 0) * term.variance()
        # The lognormal's moments rest on a tail that no fitted item need have reached.
        most = np.log1p(np.var(self.typical) / np.mean(self.typical) ** 2) + _UNSEEN_VARIANCE
        log_factors += log_average(variances, self.log_centre)
        return np.exp(log_factors), np.expm1(np.minimum(variances, most))

    def table(self) -> dict[str, Array]:
        """A row for each effect."""
        rows = [
            (term.attribute, label, items, np.exp(log_factor), term.spread)
            for term in self.terms
            for label, items, log_factor in zip(
                term.labels, term.items, term.log_factors, strict=True
            )
        ]
        names = "effect", "level", "items", "factor", "spread"
        return {name: np.array([row[at] for row in rows]) for at, name in enumerate(names)}


def log_average(variances: Array, log_centre: Array) -> Array:
    """The log mean of unknown factors: a lognormal's, but not above the fitted items' mean."""
    return np.minimum(variances / 2, max(log_centre, 0.0))


def _of_the_same_kind(given: Attribute, term: AttributeTerm) -> Attribute:
    """Labels that all happen to be numbers, or are all unknown, are read as in the fit."""
    if term.form == "labels" and given.values is not None:
        values, groups = np.unique(given.values, return_inverse=True)
        return given._replace(labels=[f"{value:.15g}" for value in values], groups=groups)
    if term.form != "labels" and given.values is None:
        if len(given.labels):
            problem = f"{given.name!r} was numbers in the fit, but now has {given.labels[0]!r}"
            raise InputError(f"{arg('attributes')}: {problem}", argument="attributes")
        return given._replace(values=np.full(len(given.groups), np.nan))
    return given
