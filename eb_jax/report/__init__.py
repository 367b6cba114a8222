"""Plots and the HTML page."""

from eb_jax.report import plots as plots
