"""Read files as people save them, recognise their layout, and write plans.

`sales.read_sales` and `write.save` are the ways in and out. Nothing is imported here, so
that the command line can name `options` without loading polars.
"""
