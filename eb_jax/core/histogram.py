"""Items matter only through their distinct (count, exposure) pairs."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.arrays import Ints
from eb_jax.core.batching import bucket, pad
from eb_jax.core.checks import MAX_COUNT
from eb_jax.core.derivatives import off_zero
from eb_jax.core.errors import InputError
from eb_jax.core.precision import Array, is_traced

# Under a caller's jit the number of distinct counts is unknown, so room is set aside for this many.
_TRACED_ROWS = 512


class Histogram(NamedTuple):
    """Distinct pairs and how many items share each: float64, (rows,) or (instances, rows).

    Rows are sorted by count, then exposure. Padding comes last, and is 0 in all three arrays.
    """

    counts: Array
    exposure: Array
    weights: Array

    @property
    def sold_out(self) -> Array | None:
        """None, since every count is the whole demand; see `Censored`."""
        return None


class Resident(Histogram):
    """A sweep's batch, which stays on its device.

    It has one exposure, and counts up to MAX_KERNEL_COUNT. Instances with no weight are padding.
    """


class Censored(NamedTuple):
    """A histogram in which `sold_out` is 1 for rows whose demand was at least their count.

    Only methods that declare `_takes_sold_out` are given one, where they expect a `Histogram`.
    """

    counts: Array
    exposure: Array
    weights: Array
    sold_out: Array


def from_columns(*columns: Array) -> Histogram:
    """A `Histogram` of three columns, or a `Censored` of four."""
    return cast(Histogram, (Histogram if len(columns) == 3 else Censored)(*columns))


def histogram(
    counts: Array, exposure: Array, weights: Array | None, sold_out: Array | None = None
) -> Histogram:
    """Summarise one checked instance, leaving out items that carry no information."""
    if is_traced(counts, exposure, weights, sold_out):
        return _traced_histogram(counts, exposure, weights, sold_out)
    if weights is not None:
        weights = np.broadcast_to(weights, counts.shape)
    plain = sold_out is None and exposure.ndim == 0 and exposure > 0
    if plain and counts.max() < 4 * counts.size + 1024:
        totals = np.bincount(counts, weights)
        if (values := totals.nonzero()[0]).size:
            return Histogram(values, exposure, totals[values])
    bounds = np.asarray(0 if sold_out is None else sold_out, np.int64)
    (values, times, flags), index = distinct(counts, exposure, bounds)
    totals = np.bincount(index, weights)
    informative = (totals > 0) & (times > 0) & (values >= flags)  # any demand is at least 0
    if sold_out is None and not informative.any():
        raise InputError("there is nothing to fit: every item has zero exposure or zero weight")
    if flags[informative].all():
        problem = "every item sold out or was never observed, so demand has no upper limit"
        raise InputError(problem, argument="sold_out")
    columns = [column[informative] for column in (values, times, totals, flags)]
    return from_columns(*columns[: 4 if columns[3].any() else 3])


def _traced_histogram(
    counts: Array, exposure: Array, weights: jax.Array | None, sold_out: Array | None
) -> Histogram:
    # A row of weight 0 would become padding, and lose the derivative in its weight.
    weights = jnp.where(exposure > 0, 1.0 if weights is None else off_zero(weights), 0.0)
    counts, times, weights = jnp.broadcast_arrays(jnp.asarray(counts, float), exposure, weights)
    # An error cannot be raised from compiled code, so bad data becomes NaN and never converges.
    valid = (counts >= 0) & (counts <= MAX_COUNT) & (counts == jnp.floor(counts)) & (weights >= 0)
    valid = jnp.all(valid & ((times > 0) | ((times == 0) & (counts == 0))))
    flags = [] if sold_out is None else [jnp.asarray(sold_out, float)]
    if sold_out is not None:
        weights = jnp.where(sold_out & (counts == 0), 0.0, weights)
    elif exposure.ndim == 0:
        rows = min(counts.size, _TRACED_ROWS)
        values, index = jnp.unique(counts, return_inverse=True, size=rows)
        valid &= jnp.all(values[index] == counts)
        counts, times, weights = values, times[:rows], jnp.zeros(rows).at[index].add(weights)
    order = jnp.lexsort((times, counts, weights == 0))
    return from_columns(
        *(
            jnp.where(valid, jnp.where(weights > 0, column, 0.0), jnp.nan)[order]
            for column in (counts, times, weights, *flags)
        )
    )


def group_by_size(instances: Sequence[Histogram]) -> Iterator[tuple[Array, Histogram]]:
    """Stack instances into padded batches of a few fixed widths; yields positions and a batch."""
    groups = defaultdict(list)
    for position, instance in enumerate(instances):
        groups[padded_rows(instance.counts.size)].append(position)
    columns = max(map(len, instances))  # one instance with sell-outs makes all of them censored
    for width, positions in groups.items():
        batch = list(np.zeros((columns, len(positions), width)))
        for row, position in enumerate(positions):
            used = row, slice(instances[position].counts.size)
            for column, values in zip(batch, instances[position], strict=False):
                column[used] = values
        yield np.array(positions), from_columns(*batch)


def padded_rows(rows: int) -> int:
    """The fixed width at which a histogram of this many rows is fitted."""
    return bucket(rows, 32, 4) if rows <= 2048 else bucket(rows, 4096)


def unpadded(data: Histogram) -> Histogram:
    """The rows in use of one instance, or of a batch of one."""
    return jax.tree.map(lambda column: column[data.weights > 0], data)


def shortened(data: Histogram, shorten: Callable[[Histogram], Histogram]) -> Histogram:
    """Apply `shorten` to one instance's rows in use, and to those that sold out by themselves."""
    data = unpadded(data)
    if data.sold_out is None:
        return shorten(data)
    halves = []
    for flag in np.unique(data.sold_out):
        half = shorten(Histogram(*(column[data.sold_out == flag] for column in data[:3])))
        halves.append([*half, np.full_like(half.counts, flag)])
    return from_columns(*np.hstack(halves))


def coarsen(data: Histogram, rows: int) -> Histogram:
    """An approximation, in `rows` rows (1,024 or more), of a batch of large instances."""
    merged = functools.partial(_merged, rows=rows if data.sold_out is None else rows // 2)
    short = [shortened(from_columns(*each), merged) for each in zip(*data, strict=True)]
    return from_columns(*np.stack([pad(np.array(each), rows) for each in short], axis=1))


def _merged(data: Histogram, rows: int) -> Histogram:
    """Merge rows whose counts are near and whose own rates differ by a small part of their noise.

    Each merged set becomes two rows with its totals and its spread of exposures, so counts may be
    fractional.
    """
    counts, exposure, weights = data
    fineness = max(20.0, rows / 64 / np.log(counts.max() + 2))
    band = np.round(fineness * np.log1p(counts))
    place = np.log((counts + 0.5) / exposure) * np.exp(band / fineness / 2)  # in standard errors
    order = np.argsort(band * 2 * (np.ptp(place) + 1) + place)
    counts, exposure, weights, band, place = (
        x[order] for x in (counts, exposure, weights, band, place)
    )
    new_band, place = np.diff(band, prepend=-1) > 0, place - place.min()
    resolution = 2.0**10
    while (
        leads := new_band | (np.diff(np.floor(place * resolution), prepend=0) != 0)
    ).sum() > rows // 2:
        resolution /= max(1.2, leads.sum() / (rows // 2))
    index = leads.cumsum() - 1
    totals = np.bincount(index, weights)

    def mean(values: Array) -> Array:
        return np.bincount(index, weights * values) / totals

    count, time = mean(counts), mean(exposure)
    deviations = exposure - (counts + 0.5) * (time / (count + 0.5))[index]
    spread = np.minimum(np.sqrt(mean(deviations**2)), time / 2)
    times = np.ravel([time - spread, time + spread], "F")
    return Histogram(np.repeat(count, 2), times, np.repeat(totals / 2, 2))


def distinct(*columns: Array) -> tuple[list[Array], Array]:
    """The sorted distinct rows of `columns`, broadcast together, and the row of each item."""
    shape = np.broadcast_shapes(*(column.shape for column in columns))
    if is_traced(*columns):
        index = np.arange(np.prod(shape, dtype=int)).reshape(shape)
        return [jnp.broadcast_to(column, shape).ravel() for column in columns], index
    rows: list[Array] = []
    index, size = np.zeros((), np.int64), 1
    for column in columns:
        values, codes = _factorise(column)
        if values.size == 1:
            rows.append(np.repeat(values, size))
            continue
        if size == 1:
            pairs, index = np.arange(values.size), codes
        else:
            pairs, index = _factorise(index * values.size + codes)
        rows = [*(row[pairs // values.size] for row in rows), values[pairs % values.size]]
        size = pairs.size
    return rows, np.broadcast_to(index, shape)


def _factorise(column: Array) -> tuple[np.ndarray, Ints]:
    """Sorted distinct values and each entry's code, by counting where that beats sorting."""
    low, high = column.min(), column.max()
    if low == high:
        return np.array([low]), np.zeros((), np.int64)
    if column.dtype == np.int64 and low >= 0 and high < 4 * column.size + 1024:
        present = np.zeros(high + 1, bool)
        present[column] = True
        return np.flatnonzero(present), (np.cumsum(present) - 1)[column]
    values, codes = np.unique(column, return_inverse=True)
    return values, codes.reshape(column.shape)
