"""`cache_kernels` changes a whole process, so each test runs it in one of its own."""

import os
import subprocess
import sys

import pytest

import eb_jax as eb

SCRIPT = """
import jax, numpy, eb_jax as eb
hits = []
jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("cache_hits")))
jax.jit(lambda x: x - 1)(1.0)  # by which JAX has decided that there is no cache
eb.cache_kernels()
print(jax.jit(lambda x: x * 3)(2.0), sum(hits))
"""


@pytest.fixture
def start(tmp_path):
    kept = {name: value for name, value in os.environ.items() if "_CACHE_" not in name}

    def start(script, **more):
        return subprocess.Popen(
            [sys.executable, "-W", "error", "-c", script],
            env=kept | {"XDG_CACHE_HOME": str(tmp_path)} | more,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    return start


def said(process):
    return process.communicate(timeout=300)[0].strip()


def test_a_cache_serves_two_processes_at_once_and_heals_unnoticed(start, tmp_path):
    assert [said(each)[:3] for each in [start(SCRIPT), start(SCRIPT)]] == ["6.0"] * 2
    for entry in (tmp_path / "eb-jax").iterdir():
        entry.write_bytes(b"damaged")
    assert [said(start(SCRIPT)) for _ in range(2)] == ["6.0 0", "6.0 1"]


def test_a_cache_that_cannot_be_written_costs_only_time(start):
    refuse = "import pathlib; pathlib.Path.write_bytes = lambda *_: open('.', 'w')"
    assert said(start(refuse + SCRIPT)) == "6.0 0"


def test_the_users_own_cache_is_respected_and_an_unusable_one_is_skipped(start, tmp_path):
    (tmp_path / "eb-jax").write_text("a file, so no folder can be made")
    script = "import eb_jax; print(eb_jax.cache_kernels())"
    assert said(start(script)) == "None"
    assert said(start(script, JAX_COMPILATION_CACHE_DIR="mine")) == "mine"


def test_the_kernels_used_longest_ago_go_first_and_nothing_else_goes(start, tmp_path):
    names = ["notes.txt", "jit_old-cache", "jit_later-cache", "jit_new-cache"]
    for time, name in enumerate(names):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (time, time))
    assert said(start(f"import eb_jax; eb_jax.cache_kernels({str(tmp_path)!r}, 250)")) == ""
    assert [(tmp_path / name).exists() for name in names] == [True, False, True, True]
    with pytest.raises(eb.InputError, match="max_bytes must be a positive"):
        eb.cache_kernels(max_bytes=0)


def test_importing_changes_no_setting_of_jax(start):
    script = """
import jax
before = dict(jax.config.values)
from eb_jax import *
print({name for name in before if jax.config.values[name] != before[name]})
"""
    assert said(start("import warnings; warnings.resetwarnings()" + script)) == "set()"
