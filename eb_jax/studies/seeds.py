"""What counts as a seed."""

import numbers
from typing import Any

from eb_jax.core.errors import InputError


def as_seed(seed: Any) -> int:
    """A seed that both NumPy and JAX accept."""
    if not isinstance(seed, numbers.Integral) or not 0 <= int(seed) < 2**63:
        raise InputError(
            f"seed must be a whole number from 0 to 2^63 - 1, but found {seed!r}", argument="seed"
        )
    return int(seed)
