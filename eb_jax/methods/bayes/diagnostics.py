"""Whether draws can be trusted, by the measures and limits of Vehtari and others (2021).

Their paper is "Rank-normalization, folding, and localization: an improved R-hat".
Draws are (instances, chains, draws, ...), and each result is the worst for an instance.
"""

import jax
import numpy as np
from scipy.special import ndtri

from eb_jax.core.precision import Array, namespace
from eb_jax.distributions.mixture import normalise


def r_hat_and_ess(points: Array) -> tuple[Array, Array]:
    """Rank-normalised split R-hat, and the smaller of the bulk and tail effective sizes."""
    xp, half = namespace(points), points.shape[2] // 2
    # ArviZ folds the draws as it is given them, so the logs must be undone to agree with it.
    split = xp.exp(xp.concatenate([points[:, :, :half], points[:, :, -half:]], axis=1))
    split = xp.moveaxis(split, 3, 1)
    scores = _normal_scores(split)
    folded = _normal_scores(xp.abs(split - xp.median(split, axis=(2, 3), keepdims=True)))
    tails = [1.0 * (scores <= ndtri(level)) for level in (0.05, 0.95)]
    with np.errstate(divide="ignore", invalid="ignore"):
        within, pooled = _variances(xp.stack([scores, folded]))
        ess = _effective_size(xp.stack([scores, *tails]))
        return xp.sqrt(pooled / within).max(axis=(0, 2)), ess.min(axis=(0, 2))


def importance_ess(log_weights: Array) -> Array:
    """How many draws from the posterior those from an approximation are worth."""
    weights, _ = normalise(log_weights.reshape(len(log_weights), -1))
    # Truncated as by Ionides (2008), so that the verdict does not hang on one draw.
    weights = weights.clip(max=weights.shape[1] ** -0.5)
    return weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1)


def _normal_scores(draws: Array) -> Array:
    flat, size = draws.reshape(*draws.shape[:2], -1), draws[0, 0].size
    scores = namespace(draws).asarray(ndtri((np.arange(size) + 5 / 8) / (size + 1 / 4)))
    return scores[flat.argsort(stable=True).argsort()].reshape(draws.shape)


def _variances(draws: Array) -> tuple[Array, Array]:
    """Within chains and over all of them, of (..., chains, draws)."""
    within = draws.var(axis=-1, ddof=1).mean(axis=-1)
    return within, within * (1 - 1 / draws.shape[-1]) + draws.mean(axis=-1).var(axis=-1, ddof=1)


def _effective_size(draws: Array) -> Array:
    """By Geyer's initial monotone sequence: sums of pairs of autocorrelations may only fall."""
    xp, (chains, length) = namespace(draws), draws.shape[-2:]
    spectrum = xp.fft.rfft(draws - draws.mean(axis=-1, keepdims=True), 2 * length)
    covariance = xp.fft.irfft((abs(spectrum) ** 2).mean(axis=-2))[..., : length // 2 * 2] / length
    within, pooled = (variance[..., None] for variance in _variances(draws))
    correlation = xp.where(np.arange(length // 2 * 2) > 0, 1 - (within - covariance) / pooled, 1.0)
    pairs = correlation[..., ::2] + correlation[..., 1::2]
    later = pairs[..., 1:].clip(0)
    later = np.minimum.accumulate(later, -1) if xp is np else jax.lax.cummin(later, later.ndim - 1)
    return chains * length / (2 * (pairs[..., 0] + later.sum(axis=-1)) - 1)
