"""Sweeps over simulated catalogues, comparisons of groups, and back-tests."""
