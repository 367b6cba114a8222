"""Compile more quickly the kernels whose speed owes little to the compiler's effort."""

from collections.abc import Callable
from typing import Any

import jax

# XLA's older code generator for CPUs takes a third of the time. Later releases have dropped it.
OLDER_EMITTERS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
_QUICK = OLDER_EMITTERS | {
    "xla_backend_optimization_level": 2,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_llvm_disable_expensive_passes": True,
}


def quick_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit`, for a kernel that is never called inside another, where JAX refuses options."""
    return jax.jit(function, compiler_options=_QUICK)


def unoptimised_jit(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Likewise, for a job of a few calls: an eighth of the time to compile, five times to run."""
    level = {"xla_backend_optimization_level": 0}
    return jax.jit(function, compiler_options=_QUICK | level, **options)
