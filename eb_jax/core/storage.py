"""Save and load fits."""

from eb_jax.core.records import Record


class Saved(Record):
    """A record that users can keep in a file."""
