"""Watch what passes between the host and a device, on a machine that may have only a CPU."""

import contextlib
import dataclasses
import functools
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import jax
import numpy as np

from eb_jax.core.compiling import Kernel
from eb_jax.core.precision import is_traced
from eb_jax.methods.npmle import driver
from eb_jax.methods.npmle.conditional_gradient import SolverState


@dataclasses.dataclass
class Traffic:
    calls: int = 0
    seconds_in_kernels: float = 0.0  # of CPU time
    bytes_sent: int = 0
    bytes_fetched: int = 0
    fetches: int = 0


class _OnDevice:
    """A kernel's result. On a CPU NumPy could read the real one unseen."""

    def __init__(self, array: jax.Array, traffic: Traffic) -> None:
        self.array, self.traffic = array, traffic
        self.shape, self.size = array.shape, array.size

    @property
    def __class__(self) -> type:
        return type(self.array)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        self.traffic.bytes_fetched += self.array.nbytes
        self.traffic.fetches += 1
        return np.array(self.array, dtype, copy=copy)


@contextlib.contextmanager
def watching_kernels(hide: bool = True) -> Iterator[Traffic]:
    """Count for every kernel of the eb_jax modules imported so far. One thread only.

    Unless results are hidden from NumPy, only calls and time count, and no kernel may compile.
    """
    traffic = Traffic()

    def send(leaf: Any) -> Any:
        if type(leaf) is _OnDevice:
            return leaf.array
        if isinstance(leaf, np.ndarray | np.generic | int | float):
            traffic.bytes_sent += np.asarray(leaf).nbytes
        return leaf

    def watched(kernel: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any, **kwargs: Any) -> Any:
            if hide and is_traced(args, kwargs):
                return kernel(*args, **kwargs)
            if hide:
                args, kwargs = jax.tree.map(send, (args, kwargs))
            started = time.process_time()
            results = jax.block_until_ready(kernel(*args, **kwargs))
            traffic.seconds_in_kernels += time.process_time() - started
            traffic.calls += 1
            return (
                jax.tree.map(lambda array: _OnDevice(array, traffic), results) if hide else results
            )

        return call

    def put(tree: Any) -> Any:
        return device_put(jax.tree.map(send, tree))

    jitted, device_put = type(jax.jit(abs)), jax.device_put
    with contextlib.ExitStack() as patches:
        if hide:
            patches.enter_context(mock.patch.object(jax, "device_put", put))
        for module in [module for name, module in sys.modules.items() if name.startswith("eb_jax")]:
            for name, value in list(vars(module).items()):
                if isinstance(value, jitted | Kernel):
                    patches.enter_context(mock.patch.object(module, name, watched(value)))
        yield traffic


@dataclasses.dataclass
class Loops:
    waits: int = 0  # times that a GPU would send the host a condition, and wait for its answer
    rows: int = 0  # given to the NPMLE's solver
    real_rows: int = 0
    lanes: int = 0  # summed over the solver's rounds
    busy_lanes: int = 0


def count_loops() -> Loops:
    """Make kernels traced from now on report as they run. There is no undoing it."""
    loops, lanes = Loops(), []
    while_loop, fori_loop, cond, solve = (
        jax.lax.while_loop,
        jax.lax.fori_loop,
        jax.lax.cond,
        driver.solve,
    )

    def add(**amounts: Any) -> None:
        for name, amount in amounts.items():
            setattr(loops, name, getattr(loops, name) + int(amount))

    def wait() -> None:
        jax.debug.callback(lambda: add(waits=1))

    def counted_while(going: Callable[..., Any], step: Callable[..., Any], start: Any) -> Any:
        def counted_step(state: Any) -> Any:
            wait()
            if isinstance(state, SolverState):
                busy = (~state.done).sum().clip(max=lanes[-1])
                jax.debug.callback(add, lanes=lanes[-1], busy_lanes=busy)
            return step(state)

        wait()
        return while_loop(going, counted_step, start)

    def counted_fori(
        first: Any, last: Any, step: Callable[..., Any], start: Any, **options: Any
    ) -> Any:
        if not any(isinstance(bound, jax.core.Tracer) for bound in (first, last)):
            return fori_loop(first, last, step, start, **options)
        wait()
        return fori_loop(first, last, lambda i, state: (wait(), step(i, state))[1], start)

    @functools.partial(Kernel, static_argnames=("inner", "lanes"))
    def counted_solve(problems: Any, limits: Any, starts: Any, ids: Any, **options: Any) -> Any:
        lanes.append(options["lanes"])
        real = (problems.shares.sum(axis=1) > 0) & (jax.numpy.diff(ids, prepend=-1) != 0)
        jax.debug.callback(add, rows=ids.size, real_rows=real.sum())
        return solve(problems, limits, starts, ids, **options)

    jax.lax.while_loop, jax.lax.fori_loop, driver.solve = counted_while, counted_fori, counted_solve
    jax.lax.cond = lambda *arguments: (wait(), cond(*arguments))[1]
    return loops
