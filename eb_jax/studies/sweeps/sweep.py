"""Compare methods on simulated catalogues, against the oracle that knows the prior."""

import contextlib
import functools
import os
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any

import jax
import numpy as np

from eb_jax.core.arrays import ArrayLike, Columns
from eb_jax.core.checks import require_positive
from eb_jax.core.devices import accelerator_shapes, device_in_use
from eb_jax.core.precision import Array, own_settings
from eb_jax.methods.protocol import Method
from eb_jax.studies.sweeps.checkpoints import Checkpoint
from eb_jax.studies.sweeps.design import SweepDesign, checked_design
from eb_jax.studies.sweeps.hosts import pooled_across_hosts
from eb_jax.studies.sweeps.shapes import runs_per_chunk
from eb_jax.studies.sweeps.simulation import Chunk
from eb_jax.studies.sweeps.table import Results, as_table, warn_once
from eb_jax.studies.sweeps.true_priors import PriorLike
from eb_jax.studies.sweeps.truth import Truth, tabulate_truth
from eb_jax.studies.sweeps.workers import on_devices, seats


@own_settings()
def sweep(
    priors: PriorLike | Sequence[PriorLike] | Mapping[str, PriorLike],
    sizes: Annotated[ArrayLike, "#sizes"],
    methods: Sequence[str | Method] | Mapping[str, str | Method] = ("naive", "npmle", "smooth"),
    runs: int = 50,
    *,
    revenue: float = 1.0,
    cost: float | tuple[float, float] = (0.5, 0.9),
    fixed_cost: Annotated[ArrayLike, "#fixed_costs"] = 0.2,
    exposure: float = 1.0,
    horizon: float = 1.0,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    chunk_size: int | None = None,
    progress: bool | Callable[[int, int], object] = True,
) -> Columns:
    """Simulate catalogues, plan each with every method, and score the plans under the true prior.

    The work is shared among all local devices and, after `jax.distributed.initialize`, all hosts.
    Neither they nor `chunk_size` change the results.

    Args:
        priors: Names, as in "weibull(shape, scale)", "gamma(shape, scale)", "lognormal(mu, sigma)"
            or "halfnormal(scale)"; `DiscretePrior`s; `GammaMixture`s; or frozen continuous
            `scipy.stats` distributions. A dict gives them labels.
        sizes: Numbers of items. In each run the smaller catalogues are the start of the largest.
        methods: Names or settings as for `fit`, or "oracle". A dict gives them labels.
        runs: Catalogues drawn from each prior.
        revenue: Earned for each unit sold.
        cost: Paid for each unit stocked: one number, or the (low, high) of a uniform draw per item.
        fixed_cost: One number, or several to try on the same catalogues.
        exposure: The time over which counts are observed.
        horizon: The time that the stock must cover.
        seed: Fixes the catalogues.
        checkpoint: A folder that keeps runs as they finish. Calling again resumes from it,
            and raising `runs` extends it.
        chunk_size: Runs handled at once on a device; by default as many as suit its memory.
        progress: Whether to count runs on standard error, or a function of (done, total).

    Returns:
        Columns of one length, ready for `polars.DataFrame` or `pandas.DataFrame`, with a row for
        each `prior`, `run`, `size`, `method` and `fixed_cost`: `profit` and `oracle_profit` per
        item, `gap_percent`, `share_stocked`, `mean_stock` of the items stocked,
        `profit_where_oracle_stocks`, `profit_elsewhere` and `converged`. A mean of no items, or a
        gap to no profit, is NaN.

    >>> import eb_jax as eb
    >>> table = eb.sweep(["gamma(2, 2)"], [1000], ["naive", "gamma"], runs=4, progress=False)
    >>> gap = table["gap_percent"]
    >>> bool(gap[table["method"] == "gamma"].mean() < 1 < gap[table["method"] == "naive"].mean())
    True
    """
    design = checked_design(
        priors, sizes, methods, runs, revenue, cost, fixed_cost, exposure, horizon, seed
    )
    if chunk_size is not None:
        require_positive("chunk_size", chunk_size, whole=True)
    results: Results = {}
    with pooled_across_hosts(design, results):
        folder = None if checkpoint is None else Checkpoint(checkpoint, design)
        results |= folder.load() if folder else {}
    chunks, capacity = _share_of_remaining(design, results, chunk_size)
    with pooled_across_hosts(design, {}):
        if folder:
            folder.check_methods(results, capacity)

    @functools.lru_cache(2 * len(seats()))
    def truth_on(device: Any, prior: int) -> Truth:
        return tabulate_truth(design, prior)

    def run(chunk: tuple[int, Array]) -> Results:
        prior, chosen = chunk
        scores = Chunk(design, prior, truth_on(device_in_use(), prior), chosen, capacity).scores()
        finished = {(prior, run): row for run, row in zip(chosen.tolist(), scores, strict=True)}
        if folder:
            folder.save(finished)
        return finished

    total = len(results) + sum(len(chosen) for _, chosen in chunks)
    show = progress if callable(progress) else _print_progress if progress else lambda *_: None
    with (
        pooled_across_hosts(design, results),
        warnings.catch_warnings(record=True) as caught,
        contextlib.closing(on_devices(run, chunks)) as finishing,
    ):
        warnings.simplefilter("always", UserWarning)
        show(len(results), total)
        for finished in finishing:
            results |= finished
            show(len(results), total)
    table = as_table(design, results)
    warn_once(table, caught)
    return table


def _share_of_remaining(
    design: SweepDesign, done: Results, chunk_size: int | None
) -> tuple[list[tuple[int, Array]], int]:
    """This host's chunks, each a prior and some of its runs, and the runs to make room for."""
    remaining = np.ones((len(design.priors), design.runs), bool)
    remaining[*np.array(list(done), int).reshape(-1, 2).T] = False
    ours = np.argwhere(remaining)[jax.process_index() :: jax.process_count()]
    most, longest = runs_per_chunk(design), int(np.bincount(ours[:, 0], minlength=1).max())
    pieces = max(-(-longest // most), -(-len(seats()) // len(design.priors)))
    width = max(1, min(chunk_size or -(-longest // pieces), longest))
    chunks = [
        (prior, runs[start : start + width])
        for prior in range(len(design.priors))
        for runs in [ours[ours[:, 0] == prior, 1]]
        for start in range(0, len(runs), width)
    ]
    # Room left empty costs a CPU no time, and spares it compiling for another number of runs.
    return chunks, width if accelerator_shapes() else max(width, most)


def _print_progress(done: int, total: int) -> None:
    end = "\n" if done == total else ""
    print(f"\rsweep: {done:,} of {total:,} runs", end=end, file=sys.stderr, flush=True)
