"""What the results of `plan`, `order` and `forecast` have in common."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from eb_jax.core.arrays import Columns
from eb_jax.core.audience import audience
from eb_jax.tables.io.write import PAGE_SUFFIXES, check_output, save
from eb_jax.workflow.steps.inputs import Inputs


def joined_notes(*columns: Iterable[str | None]) -> list[str | None]:
    """Each item's `note`, from its phrases.

    >>> joined_notes(["new", None, None], ["cut", "cut", None])
    ['new; cut', 'cut', None]
    """
    return ["; ".join(filter(None, row)) or None for row in zip(*columns, strict=True)]


class Result(ABC):
    items: Annotated[np.ndarray, "items"]
    notes: list[str]

    def __init__(self, inputs: Inputs) -> None:
        self.items, self.notes = inputs.sales.items, inputs.notes
        self._inputs, self._sales = inputs, inputs.sales

    def __len__(self) -> int:
        return len(self.items)

    def summary(self) -> str:
        """The notes, a line each."""
        return "\n".join(self.notes)

    @abstractmethod
    def table(self) -> Columns: ...

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the table as .csv, .tsv, .xlsx or .parquet, whole or not at all."""
        save(self.table(), path, self._sales._paths, self._sheets())

    def _page(self, path: str | os.PathLike[str]) -> AbstractContextManager[None]:
        """Checks the path at once, and wraps the writing."""
        check_output("path", Path(path), self._sales._paths, PAGE_SUFFIXES)
        return audience().writing(Path(path))

    def _sheets(self) -> dict[str, Any]:
        """Further frames for a workbook, by the name of their sheet."""
        return {}
