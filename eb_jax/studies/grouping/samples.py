"""Labelled items, and the histograms that their groups are fitted on."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from eb_jax.core.arrays import ArrayLike, Ints
from eb_jax.core.checks import as_counts, as_exposure
from eb_jax.core.errors import InputError
from eb_jax.core.histogram import Histogram, distinct
from eb_jax.core.precision import Array

Labels: TypeAlias = ArrayLike | Sequence[object]
UNLABELLED = "(unlabelled)"

_FEW_ROWS = 128
_LARGEST_COUNT = 24
_LARGE_COUNT_BANDS = 32
_EXPOSURE_BANDS = 8
_WIDEST_EXPOSURE_BAND = 0.5  # in natural logarithms


class Sample(NamedTuple):
    """Arrays of shape (items,); `group` is a position in a list of labels."""

    counts: Array
    exposure: Array
    group: Array

    def where(self, items: Array) -> "Sample":
        """Some of the items."""
        return Sample(*(column[items] for column in self))


def labelled_sample(
    counts: ArrayLike, groups: Labels, exposure: ArrayLike
) -> tuple[Sample, list[str]]:
    """Checked items, and the labels as text in order of first appearance."""
    counts = as_counts("counts", counts)
    given = np.asarray(groups, object)
    if counts.ndim != 1 or given.shape != counts.shape:
        raise InputError(
            f"counts and groups must each have one entry per item, but their shapes are "
            f"{counts.shape} and {given.shape}",
            argument="groups" if counts.ndim == 1 else "counts",
        )
    labels: dict[str, int] = {}
    group = np.array([labels.setdefault(_as_text(label), len(labels)) for label in given])
    exposure = np.broadcast_to(as_exposure(exposure, counts), counts.shape)
    return Sample(counts, exposure, group), list(labels)


def _as_text(label: Any) -> str:
    missing = label is None or type(label).__name__ == "NAType" or label != label
    return UNLABELLED if missing or not str(label).strip() else str(label)


class GroupCounts(NamedTuple):
    """Distinct pairs, (rows,), and how many of each group's items have each, (groups, rows)."""

    counts: Array
    exposure: Array
    weights: Array

    def pooled(self) -> Histogram:
        """All groups as one."""
        return self._histogram(self.weights.sum(axis=0))

    def apart(self) -> list[Histogram]:
        """Each group by itself."""
        return [self._histogram(weights) for weights in self.weights]

    def _histogram(self, weights: Array) -> Histogram:
        used = weights > 0
        return Histogram(self.counts[used], self.exposure[used], weights[used])


class Cells(NamedTuple):
    """Distinct pairs, (rows,), and the row of each item, (items,)."""

    counts: Array
    exposure: Array
    row: Array

    @classmethod
    def of(cls, counts: Array, exposure: Array) -> Self:
        """The exact pairs of items that all have some exposure."""
        (counts, exposure), row = distinct(counts, exposure)
        return cls(counts, exposure, row)

    def tally(self, group: Ints) -> GroupCounts:
        """Count the items of groups numbered from 0."""
        rows = len(self.counts)
        weights = np.bincount(group * rows + self.row, minlength=(group.max() + 1) * rows)
        return GroupCounts(self.counts, self.exposure, weights.reshape(-1, rows))


class Rounding:
    """Keeps a sample to a few hundred distinct pairs, so that it can be refitted many times.

    A large count becomes a smaller one in a proportionally shorter time, which keeps its rate, and
    exposures are banded. Resamples are rounded in the same way, so the test keeps its level.
    """

    def __init__(self, sample: Sample) -> None:
        self.exposure = self.banded = sample.exposure
        self.needed = len(Cells.of(sample.counts, sample.exposure).counts) > _FEW_ROWS
        if self.needed and np.unique(sample.exposure).size > _EXPOSURE_BANDS:
            logs = np.log(sample.exposure / sample.exposure.min())
            width = np.clip(logs.max() / (_EXPOSURE_BANDS - 0.01), 1e-9, _WIDEST_EXPOSURE_BAND)
            band = (logs / width).astype(int)
            self.banded = np.bincount(band, sample.exposure)[band] / np.bincount(band)[band]
        large = sample.counts > _LARGEST_COUNT
        log_rates = np.log(sample.counts[large] / sample.exposure[large])
        self.step = max(np.ptp(log_rates) / _LARGE_COUNT_BANDS if large.any() else 0, 0.02)

    def cells(self, counts: Ints) -> Cells:
        """The rounded pairs of these counts, which have the sample's exposures."""
        if not self.needed:
            return Cells.of(counts, self.exposure)
        large, exposure = counts > _LARGEST_COUNT, self.banded.copy()
        log_rates = np.log(counts[large] / self.exposure[large])
        exposure[large] = _LARGEST_COUNT / np.exp(self.step * np.round(log_rates / self.step))
        return Cells.of(counts.clip(max=_LARGEST_COUNT), exposure)
