"""Validated counts, histograms, batching and precision."""
