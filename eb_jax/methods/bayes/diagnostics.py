"""Whether draws can be trusted, by the measures and limits of Vehtari and others (2021).

Their paper is "Rank-normalization, folding, and localization: an improved R-hat".
Draws are (instances, chains, draws, ...), and each result is the worst for an instance.
"""

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri, softmax

from eb_jax.core.arrays import Floats
from eb_jax.core.precision import Array


def r_hat_and_ess(points: Floats) -> tuple[Floats, Floats]:
    """Rank-normalised split R-hat, and the smaller of the bulk and tail effective sizes."""
    half = points.shape[2] // 2
    # ArviZ folds the draws as it is given them, so the logs must be undone to agree with it.
    split = np.exp(np.concatenate([points[:, :, :half], points[:, :, -half:]], axis=1))
    split = np.moveaxis(split, 0, 2)
    scores = _normal_scores(split)
    folded = _normal_scores(np.abs(split - np.median(split, axis=(0, 1))))
    tails = [1.0 * (scores <= ndtri(level)) for level in (0.05, 0.95)]
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat = np.maximum(gelman_rubin(scores), gelman_rubin(folded))
        ess = np.min([effective_sample_size(x) for x in (scores, *tails)], axis=0)
    return r_hat.max(axis=-1), ess.min(axis=-1)


def importance_ess(log_weights: Floats) -> Floats:
    """How many draws from the posterior those from an approximation are worth."""
    weights = softmax(log_weights.reshape(len(log_weights), -1), axis=1)
    # Truncated as by Ionides (2008), so that the verdict does not hang on one draw.
    weights = np.minimum(weights, weights.shape[1] ** -0.5)
    return weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1)


def _normal_scores(draws: Array) -> Array:
    flat = draws.reshape(-1, *draws.shape[2:])
    ranks = flat.argsort(axis=0, kind="stable").argsort(axis=0)
    return ndtri((ranks + 5 / 8) / (len(flat) + 1 / 4)).reshape(draws.shape)
