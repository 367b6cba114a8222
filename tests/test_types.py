"""A user's editor and type checker see real types in the public interface."""

import dataclasses
import inspect
import re
import types
import typing

import numpy as np
import pytest

import eb_jax as eb
from eb_jax.core import arrays


def functions(name):
    """An exported function, or the methods of an exported class or the functions of a module."""
    public = getattr(eb, name)
    if not (inspect.isclass(public) or inspect.ismodule(public)):
        return {name: public}
    home, members = public.__name__ if inspect.ismodule(public) else "eb_jax", {}
    for key, member in inspect.getmembers(public):
        member = getattr(member, "fget", None) or getattr(member, "func", member)
        own = inspect.isfunction(member) and member.__module__.startswith(home)
        if own and not key.startswith("_") and key not in ("unchecked", "replace"):
            members[f"{name}.{key}"] = member
    return members


def annotations(name):
    """Each (place, annotation) of an exported name: its arguments, results, fields and members."""
    for key, field in getattr(getattr(eb, name), "__dataclass_fields__", {}).items():
        if not key.startswith("_"):
            yield f"{name}.{key}", field.type
    for place, function in functions(name).items():
        for key, annotation in inspect.get_annotations(inspect.unwrap(function)).items():
            # Keywords that are passed on have their types where they arrive.
            if key != inspect.getfullargspec(inspect.unwrap(function)).varkw:
                yield f"{place}({key})", annotation


def holds(annotation, alias):
    """Whether it is the alias, or a union into which the alias was flattened."""
    parts = typing.get_args(annotation) if is_union(annotation) else (annotation,)
    return all(part in parts for part in (typing.get_args(alias) if is_union(alias) else (alias,)))


def is_union(annotation):
    return typing.get_origin(annotation) in (typing.Union, types.UnionType)


def vague(annotation):
    """Whether it is or holds `Any`, or an array without a shape."""
    if isinstance(annotation, str):
        return bool(re.search(r"\b(Any|Array|ArrayLike)\b", annotation))
    if typing.get_origin(annotation) is typing.Annotated:
        return typing.get_args(annotation)[0] is typing.Any
    if annotation in (arrays.Columns, arrays.Named, arrays.Frame):
        return False
    shapeless = arrays.ArrayLike, arrays.Floats, arrays.Ints, arrays.Bools, arrays.Dates, np.ndarray
    if any(holds(annotation, alias) for alias in (typing.Any, *shapeless)):
        return True
    if isinstance(annotation, arrays.Alias):
        return vague(annotation.__value__)
    return any(map(vague, typing.get_args(annotation)))


def test_vague_types_would_be_noticed():
    assert all(map(vague, [arrays.ArrayLike | None, list[arrays.Floats], dict[str, typing.Any]]))
    assert vague(arrays.Alias("Hidden", str | arrays.ArrayLike))
    assert not vague(typing.Annotated[arrays.ArrayLike, "items"] | None)


@pytest.mark.parametrize("name", eb.__all__)
def test_public_signatures_give_types_and_shapes(name):
    assert [place for place, annotation in annotations(name) if vague(annotation)] == []


@pytest.mark.parametrize("name", eb.__all__)
def test_help_prints_a_signature_that_can_be_read(name):
    called = functions(name)
    if dataclasses.is_dataclass(public := getattr(eb, name)):
        called[name] = public
    for signature in (str(inspect.signature(function)) for function in called.values()):
        assert len(signature) < 1500
        assert "numpy._typing" not in signature
