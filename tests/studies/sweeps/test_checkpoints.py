import json
import signal
import subprocess
import sys

import numpy as np
import pytest

import eb_jax as eb

SETTINGS = {"priors": ["weibull(1.8, 3)"], "sizes": [40], "methods": ["naive"], "runs": 12}
KILLED_MIDWAY = """
import json, os, signal, sys
import eb_jax as eb

def die(done, total):
    if done >= 3:
        os.kill(os.getpid(), signal.SIGKILL)

eb.sweep(**json.loads(sys.argv[1]), checkpoint=sys.argv[2], chunk_size=1, progress=die)
"""


def resume(folder, **changes):
    """The table, and how many runs were already done."""
    seen = []
    table = eb.sweep(**SETTINGS | changes, checkpoint=folder, progress=lambda n, _: seen.append(n))
    return table, seen[0]


def test_a_killed_sweep_resumes_with_nothing_lost_or_doubled(tmp_path):
    command = [sys.executable, "-c", KILLED_MIDWAY, json.dumps(SETTINGS), tmp_path]
    assert subprocess.run(command, timeout=600).returncode == -signal.SIGKILL
    saved = len(list(tmp_path.glob("runs-*")))
    (tmp_path / ".0a1b.partial.npz").write_bytes(b"half a file")
    whole = eb.sweep(**SETTINGS, progress=False)
    assert 3 <= saved < 12
    np.testing.assert_equal(resume(tmp_path, chunk_size=5), (whole, saved))
    np.testing.assert_equal(resume(tmp_path), (whole, 12))


def test_an_interrupted_sweep_stops_early_and_keeps_its_runs(tmp_path):
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        eb.sweep(**SETTINGS | {"runs": 60}, checkpoint=tmp_path, chunk_size=1, progress=interrupt)
    assert 1 <= resume(tmp_path, runs=60)[1] < 60


@pytest.mark.parametrize(
    "change",
    [
        {"priors": {"weibull(1.8, 3)": "weibull(1.8, 3.001)"}},
        {"sizes": [41]},
        {"methods": {"naive": "gamma"}},
        {"runs": 13},
        {"revenue": 2},
        {"cost": (0.5, 0.8)},
        {"fixed_cost": 0.3},
        {"exposure": 2},
        {"horizon": 2},
        {"seed": 1},
    ],
    ids=str,
)
def test_other_settings_are_refused_by_name(tmp_path, change):
    resume(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(eb.InputError, match=rf"other settings \(.*{next(iter(change))}\)"):
        resume(tmp_path, **change)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_methods_own_settings_count(tmp_path):
    resume(tmp_path, methods=[eb.Oracle(eb.DiscretePrior(2.0, 1.0))])
    assert resume(tmp_path, methods=[eb.Oracle(eb.DiscretePrior([2], [1]))])[1] == 12
    with pytest.raises(eb.InputError, match=r"other settings \(methods\)"):
        resume(tmp_path, methods=[eb.Oracle(eb.DiscretePrior(2.5, 1.0))])


def test_damage_is_reported(tmp_path):
    whole, _ = resume(tmp_path, chunk_size=4)
    chunk = min(tmp_path.glob("runs-*"))
    chunk.write_bytes(chunk.read_bytes()[:100])
    with pytest.raises(eb.InputError, match=f"{chunk.name} is damaged"):
        resume(tmp_path)
    chunk.unlink()
    np.testing.assert_equal(resume(tmp_path), (whole, 8))
    (tmp_path / "sweep.json").write_text("{")
    with pytest.raises(eb.InputError, match="has a damaged"):
        resume(tmp_path)
    with pytest.raises(eb.InputError, match="is a file"):
        resume(tmp_path / "sweep.json")
    (tmp_path / "sweep.json").unlink()
    with pytest.raises(eb.InputError, match="holds results but no"):
        resume(tmp_path)
