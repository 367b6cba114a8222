import numpy as np
import pytest

from eb_jax.cli.messages import Planner
from eb_jax.core.audience import addressing
from eb_jax.tables.open_orders import open_file, read_open_orders
from eb_jax.tables.options import SideFile, Source
from eb_jax.tables.sales import read_sales
from eb_jax.workflow.steps.inputs import gather


@pytest.fixture(autouse=True)
def flags():
    """Messages name flags, as they do for a planner."""
    with addressing(Planner()):
        yield


@pytest.fixture
def saved(tmp_path):
    """Save the text or bytes of a sales file, or a list of several, and of any files to join."""

    def save(name, content):
        if not isinstance(content, str | bytes):
            return content
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def saved(content, join):
        contents = content if isinstance(content, list) else [content]
        paths = [save(f"sales{n or ''}.csv", text) for n, text in enumerate(contents)]
        return paths, [save(f"join{n}.csv", text) for n, text in enumerate(join)]

    return saved


@pytest.fixture
def read(saved):
    def read(content, join=(), **options):
        paths, joined = saved(content, join)
        return read_sales(paths, join=joined, **options)

    return read


@pytest.fixture
def due_by_period():
    """A file of open orders, as each item's units in each coming period."""

    def due_by_period(file, sales, notes=None):
        table = open_file(SideFile.checked("open_orders", file), sales._options)
        item, wait, units, _ = read_open_orders(table, sales, sales._end)
        if notes is not None:
            notes += table.notes
        due = np.zeros((len(sales), int(wait.max(initial=0)) + 1))
        np.add.at(due, (item, wait.astype(int)), units)
        return due.tolist()

    return due_by_period


@pytest.fixture
def look_up(saved):
    """Read as `plan` does: the result has the `sales`, and `values` such as the revenue."""

    def look_up(content, values, group=None, join=(), **options):
        paths, joined = saved(content, join)
        return gather(Source.checked(paths, join=joined, **options), values, group)

    return look_up
