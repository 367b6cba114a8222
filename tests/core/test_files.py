from pathlib import Path

import pytest

from eb_jax.core.files import atomic_write


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    target = tmp_path / "plan.csv"
    target.write_text("old")

    def write_half():
        with atomic_write(target) as draft:
            draft.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_a_link_and_its_targets_permissions_survive(tmp_path):
    target, link = tmp_path / "plan.csv", tmp_path / "latest.csv"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    with atomic_write(link) as draft:
        draft.write_text("new")
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o640)


def test_the_draft_of_a_private_file_is_private(tmp_path):
    (path := tmp_path / "plan.csv").touch(0o600)
    with atomic_write(path) as draft:
        assert draft.stat().st_mode & 0o077 == 0


def test_an_interrupt_as_the_draft_is_made_leaves_nothing(tmp_path, monkeypatch):
    def interrupted(path, *args, touch=Path.touch, **kwargs):
        touch(path, *args, **kwargs)
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "touch", interrupted)
    with pytest.raises(KeyboardInterrupt), atomic_write(tmp_path / "plan.csv"):
        pass
    assert list(tmp_path.iterdir()) == []
