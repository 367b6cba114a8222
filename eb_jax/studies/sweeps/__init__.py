"""Sweeps: methods compared on simulated catalogues."""
