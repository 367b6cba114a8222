"""Hierarchical Bayes in NumPyro, with the items' rates integrated out."""

from eb_jax.methods.bayes.method import Bayes

__all__ = ["Bayes"]
