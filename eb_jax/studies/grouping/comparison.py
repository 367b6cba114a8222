"""Test whether groups of items share one distribution of rates."""

import dataclasses
from collections.abc import Callable
from typing import Annotated

import numpy as np

from eb_jax.core.arrays import ArrayLike, Columns
from eb_jax.core.checks import require_positive, require_seed
from eb_jax.core.errors import ConvergenceWarning, InputError, warn
from eb_jax.core.precision import Array, float64
from eb_jax.studies.grouping.likelihood_ratio import calibrate, chi_square_test
from eb_jax.studies.grouping.samples import UNLABELLED, Cells, Labels, labelled_sample


@dataclasses.dataclass(frozen=True)
class GroupComparison:
    """The result of `compare_groups`.

    Attributes:
        p_value: The chance of so large a likelihood ratio if all groups share one prior.
        resampling: How `p_value` was calibrated: "permutation" or "bootstrap".
        resamples: How many resamples it took.
        converged: Whether every fit behind `p_value` met its tolerance.
        statistic: The paper's likelihood ratio, from priors of five atoms.
        degrees_of_freedom: The paper's, 9 for each group after the first.
        chi_square_p_value: The paper's p-value, which is not calibrated.
    """

    p_value: float
    resampling: str
    resamples: int
    converged: bool
    statistic: float
    degrees_of_freedom: int
    chi_square_p_value: float
    _groups: dict[str, Array] = dataclasses.field(repr=False, compare=False)
    _left_out: int = dataclasses.field(repr=False)

    def table(self) -> Columns:
        """Columns with a row for each group compared: `group`, `items`, `mean_rate`."""
        return dict(self._groups)

    def summary(self) -> str:
        """The result in a few lines of text."""
        verdict = "differ" if self.p_value <= 0.05 else "show no clear difference"
        lines = [
            f"The {len(self._groups['group'])} groups {verdict} at the 5% level: "
            f"p = {self.p_value:.3g}, from {self.resamples} {self.resampling} resamples.",
            f"Five-atom likelihood ratio {self.statistic:.2f} on {self.degrees_of_freedom} degrees "
            f"of freedom: chi-square p = {self.chi_square_p_value:.3g} (not calibrated).",
        ]
        if self._left_out:
            lines.append(f"Items left out for having no label or no exposure: {self._left_out:,}.")
        return "\n".join(lines)


@float64
def compare_groups(
    counts: Annotated[ArrayLike, "items"],
    groups: Annotated[Labels, "items"],
    exposure: Annotated[ArrayLike, "#items"] = 1.0,
    *,
    resamples: int = 999,
    seed: int = 0,
    progress: Callable[[int, int], object] | None = None,
) -> GroupComparison:
    """Test whether two or more groups of items have the same distribution of rates.

    Args:
        counts: (items,) units demanded.
        groups: (items,) labels of any kind. Items labelled None, NaN or "" are left out.
        exposure: One number or (items,); it may differ between groups.
        resamples: The most to draw; the smallest p-value is 1 / (resamples + 1). Drawing stops
            early once the p-value is sure to be above 2%.
        seed: Fixes the resamples.
        progress: Called with (resamples done, total).

    >>> import numpy as np, eb_jax as eb
    >>> rng = np.random.default_rng(0)
    >>> counts = rng.poisson(rng.gamma(2.0, np.repeat([0.5, 1.5], 100)))
    >>> eb.compare_groups(counts, np.repeat(["seals", "bolts"], 100), resamples=99).p_value
    0.01
    """
    require_positive("resamples", resamples, whole=True)
    require_seed(seed)
    rng = np.random.default_rng(seed)
    everything, labels = labelled_sample(counts, groups, exposure)
    names = np.array(labels)
    sample = everything.where((everything.exposure > 0) & (names != UNLABELLED)[everything.group])
    present, group, sizes = np.unique(sample.group, return_inverse=True, return_counts=True)
    if len(present) < 2 or sizes.max() < 2:
        raise InputError(
            "groups must name at least two groups, not all of one item, but the "
            f"{len(group):,} labelled items with any exposure are in {len(present):,}",
            argument="groups",
        )
    sample = sample._replace(group=group)
    calibrated = calibrate(sample, rng, resamples, max(resamples // 50, 20), progress)
    if not calibrated.converged:
        warn_unconverged()
    exact = Cells.of(sample.counts, sample.exposure).tally(group)
    (statistic,), freedom, (p_value,) = chi_square_test([exact])
    rates = np.bincount(group, sample.counts) / np.bincount(group, sample.exposure)
    return GroupComparison(
        *calibrated,
        statistic=float(statistic),
        degrees_of_freedom=freedom,
        chi_square_p_value=float(p_value),
        _groups={"group": names[present], "items": sizes, "mean_rate": rates},
        _left_out=len(everything.group) - len(group),
    )


def warn_unconverged() -> None:
    """Say that a p-value rests on a fit that missed its tolerance."""
    warn(
        "some fits behind the p-value did not converge, so it is approximate; "
        "try another seed to see whether that matters",
        ConvergenceWarning,
    )
