"""Immutable records that are JAX pytrees."""

import dataclasses
from typing import Any, Self, dataclass_transform

import jax


def static(**options: Any) -> Any:
    """A field that is part of a record's structure rather than an array."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
class Record:
    """Every subclass is a frozen dataclass and a pytree.

    `__post_init__` may check what users pass. JAX rebuilds records around tracers and
    placeholders, so rebuilding skips it.
    """

    def __init_subclass__(cls, kw_only: bool = False) -> None:
        own_repr = cls.__repr__ is not object.__repr__ and not hasattr(cls.__repr__, "__wrapped__")
        dataclasses.dataclass(cls, frozen=True, eq=False, repr=not own_repr, kw_only=kw_only)  # type: ignore[call-overload]
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        fixed = [field.name for field in fields if field.metadata.get("static")]
        arrays = [field.name for field in fields if field.name not in fixed]

        def flatten(record: Record) -> tuple[list[Any], tuple[Any, ...]]:
            values = vars(record)
            return [values[name] for name in arrays], tuple(values[name] for name in fixed)

        def unflatten(structure: tuple[Any, ...], leaves: Any) -> Record:
            record = object.__new__(cls)
            vars(record).update(zip(fixed + arrays, (*structure, *leaves), strict=True))
            return record

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    @classmethod
    def unchecked(cls, **fields: Any) -> Self:
        """Build a record from all of its fields, taking them on trust."""
        record = object.__new__(cls)
        vars(record).update(fields)
        return record

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return self.unchecked(**{**vars(self), **changes})
