"""From a path or a frame to a `Table` of cells, and from a result to a file."""
