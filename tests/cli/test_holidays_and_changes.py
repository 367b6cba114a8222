from pathlib import Path

import numpy as np
import polars as pl
import pytest

import eb_jax as eb

ORDER = "--on-hand 0 --lead-time 0 --holding-cost 0.2 --shortage-cost 2"
REPLAY = "--holdout 2 --lead-time 0 --holding-cost 0.2 --shortage-cost 2"
COMMANDS = [
    "plan {} --revenue 2 --cost 1",
    f"order {{}} {ORDER}",
    "forecast {} --horizon 1",
    "backtest {} --holdout 2",
    f"backtest {{}} {REPLAY}",
    "groups {} --group kind --resamples 9",
]
FALLEN = "<b>fallen</b>"


@pytest.fixture(autouse=True)
def files(examples):
    sales = np.random.default_rng(0).poisson([[40], *[[20]] * 11], (12, 20))
    sales[0, 12:] //= 7
    weeks = (np.datetime64("2025-01-06") + 7 * np.arange(20)).astype(str)
    items = {"item": [FALLEN, *"BCDEFGHIJKL"], "kind": list("xy" * 6)}
    pl.DataFrame(items | dict(zip(weeks, sales.T, strict=True))).write_csv("weeks.csv")
    pl.DataFrame(items | {"sold": sales.sum(axis=1)}).write_csv("totals.csv")


@pytest.mark.parametrize("line", COMMANDS)
def test_an_unknown_code_is_refused_even_where_it_would_not_be_used(refused, line):
    assert "--holidays must be an ISO" in refused(line.format("totals.csv") + " --holidays XX")


@pytest.mark.parametrize("line", COMMANDS[:5])
def test_holidays_reach_the_model(refused, monkeypatch, line):
    def heard(code, *_):
        raise eb.InputError(f"heard {code}")

    monkeypatch.setattr("eb_jax.history.fitting.holiday_drivers", heard)
    assert "heard DE-BY" in refused(line.format("weeks.csv") + " --holidays DE-BY")


@pytest.mark.parametrize(
    "line",
    [
        *(COMMANDS[at].format("totals.csv") for at in (0, 1, 2, 5)),
        "backtest weeks.csv --holdout 2 --method naive",
    ],
)
def test_without_a_history_model_holidays_are_said_to_have_no_effect(run, line):
    assert "--holidays has no effect" in run(f"{line} --holidays DE").stderr


@pytest.mark.parametrize("line", COMMANDS[:2])
def test_a_change_is_in_the_note_and_on_the_page(run, line):
    result = run(line.format("weeks.csv") + " --report page.html")
    fallen, *others = result.table["note"]
    assert fallen.startswith("fell from")
    assert others.count(None) > 8
    section = Path("page.html").read_text("utf-8").split('<section id="changes">')[1]
    assert f"<li>&lt;b&gt;fallen&lt;/b&gt; {fallen}</li>" in section
    assert line.startswith("plan") or f"{FALLEN} {fallen}" in result.stderr
