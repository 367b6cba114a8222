"""Read, fit, decide and present: what each command does, as a function of the library.

Nothing is imported here, so that `labelled` costs a user of plain arrays no table library.
"""
