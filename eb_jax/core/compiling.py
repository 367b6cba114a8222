"""Spend the compiler's time only where a kernel will run for long enough to repay it."""

import enum
import functools
from collections.abc import Callable
from typing import Any

import jax

from eb_jax.core.devices import device_in_use
from eb_jax.core.precision import is_traced

# XLA's older code generator for CPUs takes half the time. Later releases have dropped it.
_OLDER_EMITTERS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
_SPARING = _OLDER_EMITTERS | {
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_llvm_disable_expensive_passes": True,
}


class Effort(enum.Enum):
    """How hard XLA works on a kernel, as its compiler options."""

    # An eighth of the time to compile, and five times to run.
    NONE = _SPARING | {"xla_backend_optimization_level": 0}
    # Half the time to compile. Many small steps run as fast, but a hot loop may not.
    QUICK = _SPARING | {"xla_backend_optimization_level": 2}
    FULL = None
    # XLA stops at 256-bit vectors unless told otherwise.
    WIDE = {"xla_cpu_prefer_vector_width": 512}  # noqa: RUF012


class Kernel:
    """`jax.jit` at some effort, which a call that knows the size of its job may overrule."""

    def __init__(
        self, function: Callable[..., Any], effort: Effort = Effort.FULL, **static: Any
    ) -> None:
        self.effort = effort
        self.jitted: dict[Effort, Any] = {
            each: jax.jit(function, compiler_options=each.value, **static) for each in Effort
        }

    def __call__(self, *args: Any, effort: Effort | None = None, **kwargs: Any) -> Any:
        if is_traced(args, kwargs):  # JAX refuses options inside another kernel
            return self.jitted[Effort.FULL](*args, **kwargs)
        if device_in_use().platform != "cpu":  # these trades have been measured on no other
            effort = Effort.FULL
        with jax.core.eval_context():  # these values are concrete even under a caller's jit
            return self.jitted[effort or self.effort](*args, **kwargs)

    def clear_cache(self) -> None:
        for jitted in self.jitted.values():
            jitted.clear_cache()


quick_jit = functools.partial(Kernel, effort=Effort.QUICK)
