"""The command as a real process: start-up, cache, terminal, pipes and signals."""

import io
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from eb_jax import cli
from eb_jax.cli import process, terminal

COMMAND = [sys.executable, "-m", "eb_jax"]
PLAN = [*COMMAND, "plan", "catalogue.csv", "--revenue", "2", "--cost", "1", "--method", "naive"]
posix = pytest.mark.skipif(os.name != "posix", reason="uses signals and pipes")


@pytest.fixture
def environment(monkeypatch, tmp_path):
    """With no cache of kernels but the command's own."""
    kept = {name: value for name, value in os.environ.items() if "_CACHE_" not in name}
    monkeypatch.setattr(os, "environ", kept | {"XDG_CACHE_HOME": str(tmp_path / "cache")})
    return os.environ


def finished(command, **settings):
    settings = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | settings
    return subprocess.run(command, env=os.environ, text=True, timeout=300, **settings)


def with_imports(command, **settings):
    """The finished process, the modules that it imported, and the other lines that it said."""
    result = finished([command[0], "-X", "importtime", *command[1:]], **settings)
    lines = result.stderr.splitlines()
    said = [line for line in lines if not line.startswith("import time:")]
    return result, {line.split("|")[-1].strip() for line in lines}, said


def test_help_imports_nothing_heavy():
    result, imported, _ = with_imports([*COMMAND, "plan", "--help"])
    assert "--revenue" in result.stdout
    assert "typer" in imported
    assert not imported & {"jax", "numpy", "polars", "rich"}


@pytest.mark.slow
def test_kernels_are_cached_and_a_damaged_cache_heals_unnoticed(environment):
    first = finished([*PLAN[:-1], "gamma"])
    entries = list(Path("cache/eb-jax").iterdir())
    assert first.returncode == 0
    assert entries
    for entry in entries:
        entry.write_bytes(b"damaged")
    second = finished([*PLAN[:-1], "gamma"])
    assert second.stdout == first.stdout
    assert "cache" not in second.stderr
    assert all(entry.read_bytes() != b"damaged" for entry in Path("cache/eb-jax").iterdir())


@posix
def test_a_plan_of_totals_imports_little_and_a_closed_pipe_ends_it_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    result, imported, said = with_imports(PLAN, stdout=writer)
    os.close(writer)
    assert result.returncode == 141
    assert said[-1].startswith("Stock ")
    assert "jax" in imported
    assert not imported & {"optax", "scipy.optimize", "matplotlib", "eb_jax.history"}


def test_a_terminal_gets_a_short_table(capsys, monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    cli.app(PLAN[len(COMMAND) :], standalone_mode=False)
    shown, said = capsys.readouterr()
    assert shown.count("P0") == terminal.SHOWN_ROWS
    assert "15 of 600 rows shown" in said
    terminal.deliver({"item": ["unplanned", "urgent"], "risk": [None, 1.0]}, None, largest="risk")
    assert capsys.readouterr().out.split()[-3:] == ["urgent", "1.00", "unplanned"]


def interrupted(command, ready):
    running = subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        env=os.environ,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    with running:
        ready(running)
        running.send_signal(signal.SIGINT)
        assert running.wait(120) == 130
        return running.stderr.read()


@posix
@pytest.mark.filterwarnings("ignore:.*fork")
def test_ctrl_c_ends_quietly_while_working():
    rest = interrupted([*PLAN, "-o", "plan.csv"], lambda running: running.stderr.readline())
    assert rest == ""
    assert not Path("plan.csv").exists()


@pytest.mark.slow
@posix
@pytest.mark.filterwarnings("ignore:.*fork")
def test_ctrl_c_while_writing_leaves_the_old_file_and_no_draft():
    def wait_for_draft(running):
        while running.poll() is None and not list(Path().glob(".*partial*")):
            time.sleep(0.02)

    Path("catalogue.csv").write_text("sales\n" + "1\n2\n" * 100_000)
    Path("plan.xlsx").write_text("old")
    said = interrupted([*PLAN, "-o", "plan.xlsx"], wait_for_draft)
    assert "Traceback" not in said
    assert Path("plan.xlsx").read_text() == "old"
    assert not list(Path().glob(".*partial*"))


def test_only_long_steps_show_progress(monkeypatch, capsys):
    with terminal.working("Quick"):
        pass
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(terminal, "LOGGED", (0.01, 0.01))
    with terminal.working("Slow") as progress:
        progress(2, 5)
        for _ in range(1000):
            if "Slow... 2 of 5" in (said := capsys.readouterr().err):
                break
            time.sleep(0.02)
    assert "Slow... 2 of 5" in said


def test_the_example_files_are_what_their_script_writes(examples, tmp_path):
    (tmp_path / "again").mkdir()
    finished([sys.executable, examples / "simulate.py", "again"], check=True)
    for path in examples.glob("*.csv"):
        assert Path("again", path.name).read_text() == path.read_text()


def test_a_terminal_with_a_legacy_code_page_gets_escapes(monkeypatch):
    screen = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(screen, "isatty", lambda: True)
    monkeypatch.setattr(sys, "stdout", screen)
    terminal.deliver({"item": ["日本"], "名": ["é"]}, None)
    screen.flush()
    assert rb"\u65e5\u672c" in screen.buffer.getvalue()


def test_a_pattern_reaches_the_command_as_typed_on_windows(monkeypatch):
    calls = []
    monkeypatch.setattr(cli, "app", lambda words, **settings: calls.append((words, settings)))
    monkeypatch.setattr("eb_jax.cache_kernels", lambda: None)
    for step in ("share_the_gpu", "exit_on_interrupt"):
        monkeypatch.setattr(process, step, lambda: None)
    monkeypatch.setattr(sys, "argv", ["eb-jax", "--demand", "'sales_*'", "--cost='0.6*price'"])
    cli.main()
    [(words, settings)] = calls
    assert words == ["--demand", "sales_*", "--cost=0.6*price"]
    assert settings["windows_expand_args"] is False
