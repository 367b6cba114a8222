import importlib
import io
import json
import pickle
import pkgutil
import sys
import zipfile

import jax
import numpy as np
import pytest

import eb_jax as eb
from eb_jax.core import storage


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "fit.ebfit"
    eb.fit([0, 3, 9], method=eb.Oracle(eb.DiscretePrior([0.5, 6.0], [0.7, 0.3]))).save(path)
    return path


def rewrite(path, edit=None, members=(), compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path) as archive:
        contents = {name: archive.read(name) for name in archive.namelist()}
    description = json.loads(contents["fit.json"])
    if edit:
        edit(description)
    contents |= {"fit.json": json.dumps(description), **dict(members)}
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, content in contents.items():
            archive.writestr(name, content)


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def test_numpy_alone_can_read_a_file(saved):
    with np.load(saved, allow_pickle=False) as file:
        assert json.loads(file["fit.json"])["version"] == 3
        assert file["fit.prior.atoms"].tolist() == [0.5, 6.0]


def test_every_class_that_can_be_saved_has_a_name():
    for package in ("eb_jax.methods", "eb_jax.history"):
        for module in pkgutil.walk_packages(
            importlib.import_module(package).__path__, package + "."
        ):
            importlib.import_module(module.name)
    classes = [storage.Saved]
    for cls in classes:
        classes += cls.__subclasses__()
    # One with a `save` of its own is written as another class, as its own tests show.
    homes = {f"{cls.__module__}.{cls.__name__}" for cls in classes if "save" not in vars(cls)}
    ours = {home for home in homes if home.startswith("eb_jax.")}
    assert ours <= {f"eb_jax.{home}" for home in storage.KINDS.values()}


def test_every_truncation_is_refused(saved):
    whole = saved.read_bytes()
    for length in range(0, len(whole), 7):
        saved.write_bytes(whole[:length])
        with pytest.raises(eb.InputError, match=r"fit\.ebfit: it is truncated or corrupt"):
            eb.load(saved)


@pytest.mark.slow
def test_a_damaged_byte_is_refused_or_harmless(saved):
    whole, expected = saved.read_bytes(), jax.tree.leaves(eb.load(saved))
    refused = 0
    for position in range(len(whole)):
        damaged = bytearray(whole)
        damaged[position] ^= 1 << position % 8
        saved.write_bytes(damaged)
        try:
            loaded = eb.load(saved)
        except eb.InputError:
            refused += 1
        else:
            np.testing.assert_equal(jax.tree.leaves(loaded), expected)
    assert refused > len(whole) / 2


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda d: d.update(version=4, fit="anything"), "version 4, which is newer.*upgrade"),
        (lambda d: d.update(version="1"), "corrupt"),
        (lambda d: d.update(format="other"), "not a saved eb_jax fit"),
        (lambda d: d["fit"].update(kind="this.d"), "unknown kind 'this.d'"),
        (lambda d: d["fit"]["fields"].update(save=1), "newer.*unknown field 'save'"),
        (lambda d: d["fit"]["fields"].pop("prior"), "corrupt.*lacks prior"),
        (lambda d: d["fit"]["fields"].update(gap={"array": "fit.exposure.npy"}), "corrupt"),
        (lambda d: d.update(fit=d["fit"]["fields"]["prior"]), "describes no fit"),
        (lambda d: d.update(padding=" " * 2**20), "over 1,048,576 bytes"),
    ],
)
def test_descriptions_that_cannot_be_used(saved, edit, message):
    rewrite(saved, edit)
    with pytest.raises(eb.InputError, match=message):
        eb.load(saved)
    assert "this" not in sys.modules


@pytest.mark.parametrize(
    "content",
    [
        npy(np.array([1.0, None])),
        npy(np.array(["a", "b"])),
        npy(np.zeros(2)).replace(b"(2,), }" + b" " * 12, b"(2000000000000,), }"),
    ],
    ids=["pickled", "text", "vast"],
)
def test_only_honest_arrays_of_numbers_are_read(saved, content):
    rewrite(saved, members={"fit.prior.atoms.npy": content})
    with pytest.raises(eb.InputError, match="not the array of numbers"):
        eb.load(saved)


def test_a_small_file_cannot_unpack_to_a_large_one(saved):
    members = {"fit.prior.atoms.npy": npy(np.zeros(10**6))}
    rewrite(saved, members=members, compression=zipfile.ZIP_DEFLATED)
    with pytest.raises(eb.InputError, match="bytes claim 8,00"):
        eb.load(saved)


def test_the_size_limit_holds_both_ways(saved, monkeypatch):
    fit, before = eb.load(saved), saved.read_bytes()
    monkeypatch.setattr(storage, "MAX_BYTES", 10)
    for action in (eb.load, fit.save):
        with pytest.raises(eb.InputError, match="over the limit of 10"):
            action(saved)
    assert saved.read_bytes() == before


def test_other_files(tmp_path):
    np.savez(tmp_path / "arrays.npz", x=[1])
    (tmp_path / "sales.csv").write_text("item,sales\n")
    (tmp_path / "fit.pickle").write_bytes(pickle.dumps({}))
    for path in tmp_path.iterdir():
        with pytest.raises(eb.InputError, match="not a saved eb_jax fit"):
            eb.load(path)
    with pytest.raises(FileNotFoundError):
        eb.load(tmp_path / "missing")


def test_what_cannot_be_saved_leaves_the_old_file(saved):
    fit, before = eb.load(saved), saved.read_bytes()
    with pytest.raises(eb.InputError, match=r"cannot save fit\.gap: .* for a function"):
        fit.replace(gap=lambda: 0).save(saved)
    with pytest.raises(eb.InputError, match="under jit"):
        jax.jit(lambda gap: fit.replace(gap=gap).save(saved))(1.0)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
