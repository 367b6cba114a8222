"""The examples in the README and the manual run, and their links lead somewhere."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import eb_jax as eb

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "bash")).replace("\\\n", " ").splitlines()
    return [line for line in lines if line.startswith("eb-jax")]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") or commands(p)], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    for folder in (tmp_path, tmp_path / "examples"):
        shutil.copytree(ROOT / "examples", folder, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    program = f"{shlex.quote(sys.executable)} -m eb_jax"
    runs = [
        ["bash", "-o", "pipefail", "-c", c.replace("eb-jax", program, 1)] for c in commands(page)
    ]
    if code := "\n".join(blocks(page, "python")):
        strict = (
            "import warnings, eb_jax\nwarnings.simplefilter('error', eb_jax.ConvergenceWarning)\n"
        )
        runs.append([sys.executable, "-c", strict + code])
    for run in runs:
        result = subprocess.run(run, capture_output=True, text=True)
        assert result.returncode == 0, f"{run[-1]}\n{result.stderr}"


@every_page
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


@pytest.mark.parametrize("name", eb.__all__)
def test_public_names_are_documented_and_known_to_type_checkers(name):
    public = getattr(eb, name)
    assert public.__doc__
    if callable(public) and not isinstance(public, type):
        assert ">>>" in public.__doc__
    assert f" {name} as {name}\n" in Path(eb.__file__).read_text()
