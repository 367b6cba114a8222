"""The examples in the README and the manual run, and the manual builds whole and offline."""

import html
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import eb_jax as eb
from eb_jax.cli import app

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
MANUAL = sorted(DOCS.rglob("*.md"))
PAGES = [ROOT / "README.md", *MANUAL]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, language):
    text = page.read_text("utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "bash")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True) for line in lines if line.startswith("eb-jax")]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") or commands(page)], ids=name_of
)
def test_examples_run(page, tmp_path, monkeypatch):
    """All in this process, so that pages which use the same file share its kernels."""
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    for _, *arguments in commands(page):
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert result.exit_code == 0, f"{arguments}\n{result.stderr}"
    code = compile("\n".join(blocks(page, "python")), f"<examples of {name_of(page)}>", "exec")
    exec(code, {"__name__": "__main__"})


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere_in_plain_markdown(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text("utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_index_lists_every_page():
    index = DOCS / "index.md"
    listed = {DOCS / name for name in re.findall(r"\]\((\S+\.md)\)", index.read_text("utf-8"))}
    assert listed | {index} == set(MANUAL)


def test_pages_that_the_source_names_exist():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "eb_jax").rglob("*.py"))
    named = re.findall(r"docs/[\w/-]+\.md", source)
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_reference_lists_every_exported_name():
    page = (DOCS / "reference" / "api.md").read_text("utf-8")
    assert sorted(re.findall(r"^::: eb_jax\.(\w+)$", page, re.MULTILINE)) == eb.__all__


@pytest.mark.slow
def test_the_site_shows_every_exported_name_and_loads_nothing_from_the_web(tmp_path):
    build = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    result = subprocess.run(build, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr

    api = (tmp_path / "reference" / "api.html").read_text("utf-8")
    names = [*eb.__all__, *(f"plots.{name}" for name in eb.plots.__all__), "Fit.predict"]
    assert [name for name in names if f'id="eb_jax.{name}"' not in api] == []
    text = html.unescape(re.sub("<.*?>", "", api))
    summaries = [getattr(eb, name).__doc__.splitlines()[0].replace("`", "") for name in eb.__all__]
    assert [summary for summary in summaries if summary not in text] == []

    remote = r"""(?:src=|<link[^>]*href=|url\(|@import )["']?(?:https?:)?//[^\s"')]+"""
    for path in [*tmp_path.rglob("*.html"), *tmp_path.rglob("*.css")]:
        assert re.findall(remote, path.read_text("utf-8")) == [], path.name


@pytest.mark.parametrize("name", eb.__all__)
def test_public_names_are_documented_and_known_to_type_checkers(name):
    public = getattr(eb, name)
    assert public.__doc__
    if callable(public) and not isinstance(public, type):
        assert ">>>" in public.__doc__
    assert f" {name} as {name}\n" in Path(eb.__file__).with_suffix(".pyi").read_text()
