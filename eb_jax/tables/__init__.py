"""Read files as people save them, recognise their layout, and write plans.

A file passes `io`, `tidy`, `detect`, `rows`, `time` and `assemble`, in that order. Each imports
only from those before it, and from `parse`. `sales.read_sales` and `io.write.save` are the ways
in and out. Nothing is imported here, so that the command line can name `options` without polars.
"""
