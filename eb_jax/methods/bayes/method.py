"""The settings of hierarchical Bayes, and its fit to a batch of histograms."""

import dataclasses
import functools
from typing import Any

import numpy as np

from eb_jax.core.arrays import Floats, Ints
from eb_jax.core.batching import bucket, lanes_for, map_chunks, pad, take
from eb_jax.core.checks import require_positive, require_seed, require_setting
from eb_jax.core.compiling import Effort
from eb_jax.core.errors import InputError
from eb_jax.core.histogram import Histogram, Resident, from_columns
from eb_jax.core.loops import choose, in_groups
from eb_jax.core.precision import Array, is_traced, namespace
from eb_jax.distributions.priors import as_gammas
from eb_jax.methods.bayes.condense import NODES, condense, condense_resident
from eb_jax.methods.bayes.diagnostics import importance_ess, r_hat_and_ess
from eb_jax.methods.bayes.families import FAMILIES
from eb_jax.methods.bayes.fits import BayesFit, averaged_log_likelihood, averaged_prior
from eb_jax.methods.protocol import Method, staged, without_blanks
from eb_jax.methods.result import Fit

_MAX_R_HAT = 1.01
_MIN_ESS = 400
_FEWEST_DRAWS = 16
_USUAL_ACCEPTANCE = 0.9
_CAREFUL_ACCEPTANCE = np.float64(0.99)


@dataclasses.dataclass(frozen=True)
class Bayes(Method):
    """Full Bayes: rates come from a parametric family whose mean and spread are uncertain too.

    Args:
        family: "gamma", "lognormal" or "weibull".
        inference: "nuts" samples the posterior; "svi" fits a normal approximation to it.
        seed: The same seed and data give the same draws, alone or in any batch.
        draws: For each of four chains.
        target_accept: NUTS only. Closer to 1 means smaller steps and fewer divergences. By
            default 0.9, and a catalogue that diverges is sampled again at 0.99.

    >>> import eb_jax as eb
    >>> fit = eb.fit([0, 1, 2, 3, 7], weights=[40, 25, 15, 10, 5], method=eb.Bayes("gamma"))
    >>> bool(fit.converged), fit.predict([0, 7]).mean().round()
    (True, array([1., 4.]))
    """

    family: str = "gamma"
    inference: str = "nuts"
    seed: int = 0
    draws: int = 1000
    target_accept: float | None = None

    _takes_sold_out = True

    def __post_init__(self) -> None:
        require_positive("draws", self.draws, whole=True)
        if self.target_accept is not None:
            require_positive("target_accept", self.target_accept)
        require_seed(self.seed)
        for name, good, rule in (
            ("family", self.family in list(FAMILIES), f"one of {', '.join(FAMILIES)}"),
            ("inference", self.inference in ("nuts", "svi"), "nuts or svi"),
            ("draws", self.draws >= _FEWEST_DRAWS, f"at least {_FEWEST_DRAWS}"),
            ("target_accept", (self.target_accept or 0) < 1, "below 1"),
        ):
            require_setting(name, getattr(self, name), good, f"be {rule}")

    @property
    def _revision(self) -> int:  # type: ignore[override]
        return 2 if self.inference == "nuts" else 1

    @property
    def _bulk(self) -> int:
        return 8

    def _fit_batch(self, data: Histogram) -> Fit:
        if is_traced(data):
            raise InputError(
                "bayes cannot be fitted under jit or vmap and is not differentiable; fit_many "
                'fits a batch of it, and method="gamma" and method="smooth" can be traced'
            )
        return self._finish(data, self._prepare(data))

    def _prepare(self, data: Histogram) -> Any:
        drawn = self._sample(data, np.float64(self.target_accept or _USUAL_ACCEPTANCE))
        if self.inference == "svi" or self.target_accept is not None:
            return drawn
        if not (diverged := np.asarray(_diverged(data, drawn[1]))).any():
            return drawn
        redone = diverged | isinstance(data, Resident)  # whose shape is compiled already
        again = self._sample(data if redone.all() else take(data, redone), _CAREFUL_ACCEPTANCE)
        return _replaced(drawn, again, diverged, redone.cumsum() - 1)

    def _finish(self, data: Histogram, prepared: Any) -> Fit:
        draws, statistics = prepared
        return BayesFit(
            family=self.family,
            prior=as_gammas(averaged_prior(self.family, draws)),
            log_likelihood=averaged_log_likelihood(self.family, draws, data),
            draws=draws,
            statistics=statistics,
            data=data,
            **self._diagnose(draws, statistics),
        )

    @staged
    def _sample(self, data: Histogram, target_accept: Array) -> Any:
        from eb_jax.methods.bayes.inference import sample  # NumPyro is slow to import

        kernel = functools.partial(
            sample,
            seed=np.int64(self.seed),
            target_accept=target_accept,
            family=self.family,
            inference=self.inference,
            draws=int(self.draws),
            effort=Effort.QUICK if self.family == "gamma" else Effort.FULL,  # it has no quadrature
        )
        xp, data = namespace(data), without_blanks(data)
        sold, time = ((data.weights * column).sum(axis=1) for column in data[:2])
        log_pooled_rate = xp.log((sold + 0.5) / time)
        if isinstance(data, Resident):
            return kernel(condense_resident(data), log_pooled_rate)
        return _by_size(kernel, data, log_pooled_rate)

    def _diagnose(self, draws: Array, statistics: dict[str, Array]) -> dict[str, Any]:
        if self.inference == "svi":
            ess = importance_ess(statistics["log_weight"])
            return {"ess": ess, "converged": ess >= _MIN_ESS}
        r_hat, ess = r_hat_and_ess(draws)
        divergences = statistics["diverging"].sum(axis=(1, 2))
        converged = (divergences == 0) & (r_hat <= _MAX_R_HAT) & (ess >= _MIN_ESS)
        return {"r_hat": r_hat, "ess": ess, "divergences": divergences, "converged": converged}

    def _advice(self, failed: Fit) -> str:
        assert isinstance(failed, BayesFit)
        faults, more = [], f"raise draws from {self.draws}"
        if failed.divergences is not None and failed.divergences.any():
            higher = f"raise target_accept from {self.target_accept or _CAREFUL_ACCEPTANCE}"
            faults.append(f"{failed.divergences.sum()} transitions diverged, so {higher}")
        if failed.r_hat is not None and not failed.r_hat.max() <= _MAX_R_HAT:
            faults.append(f"R-hat is {failed.r_hat.max():.3f}, over {_MAX_R_HAT}, so {more}")
        if not failed.ess.min() >= _MIN_ESS:
            more += ' or use inference="nuts"' * (self.inference == "svi")
            faults.append(f"ESS is {failed.ess.min():.0f}, under {_MIN_ESS}, so {more}")
        return "; ".join(faults)


def _by_size(kernel: Any, data: Histogram, log_pooled_rate: Floats) -> Any:
    short = [condense(from_columns(*instance)) for instance in zip(*data, strict=True)]

    def sample(rows: int, group: Ints) -> Any:
        batch = from_columns(*np.stack([_padded(short[at], rows) for at in group], axis=1))
        # On a CPU four chains already fill the vector units, and cores take an instance each.
        return map_chunks(kernel, batch, log_pooled_rate[group], width=lanes_for(len(group), 1))

    return in_groups(np.array([bucket(each.counts.size, 2 * NODES) for each in short]), sample)


@staged
def _diverged(data: Histogram, statistics: dict[str, Array]) -> Array:
    return (data.weights[:, 0] > 0) & statistics["diverging"].any(axis=(1, 2))


@staged
def _replaced(drawn: Any, again: Any, where: Array, source: Array) -> Any:
    return choose(where, take(again, source), drawn)


def _padded(instance: Histogram, rows: int) -> list[Array]:
    """Padding repeats a real row, so that its log-likelihood is finite, and gives it no weight."""
    padded = [pad(column, rows, mode="edge") for column in instance]
    return [*padded[:2], pad(instance.weights, rows), *padded[3:]]
