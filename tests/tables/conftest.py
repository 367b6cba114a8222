import pytest

from eb_jax.tables.options import ReadOptions
from eb_jax.tables.sales import read_sales


@pytest.fixture
def read(tmp_path):
    """Save some text or bytes as a file, and read it with the given options."""

    def save(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def read(content, values=None, group=None, join=(), **options):
        joined = tuple(save(f"join{n}.csv", text) for n, text in enumerate(join))
        path = save("sales.csv", content)
        return read_sales(path, ReadOptions(join=joined, **options), values, group)

    return read
