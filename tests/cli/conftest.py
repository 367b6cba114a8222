import io
import shlex
import shutil
from pathlib import Path

import polars as pl
import pytest
from typer.testing import CliRunner

from eb_jax.cli import app

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(autouse=True)
def examples(tmp_path, monkeypatch):
    """Each test runs in its own copy of the example files."""
    for path in EXAMPLES.glob("*.csv"):
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)
    return EXAMPLES


@pytest.fixture
def run():
    """Run a command in this process. The result's `table` is standard output, parsed."""

    def run(line, stdin=None, exit_code=0):
        result = CliRunner().invoke(app, shlex.split(line), input=stdin, catch_exceptions=False)
        assert result.exit_code == exit_code, result.stderr
        if result.stdout:
            text = {"item": pl.String} if result.stdout.startswith("item,") else None
            content = io.BytesIO(result.stdout_bytes)
            result.table = pl.read_csv(content, schema_overrides=text, infer_schema_length=None)
        return result

    return run


@pytest.fixture
def refused(run):
    """The one error message of a command that must fail on its input."""

    def refused(line, stdin=None):
        result = run(line, stdin, exit_code=2)
        assert result.stdout == ""
        [message] = [line for line in result.stderr.splitlines() if line.startswith("Error: ")]
        return message

    return refused
