"""Read, fit, decide and present: one file for each call of the library.

The calls take the same `steps`, and return `results`. Nothing is imported here, so that a user of
plain arrays needs no table library.
"""
