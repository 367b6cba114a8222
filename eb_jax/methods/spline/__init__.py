"""The paper's f-modelling: a spline for the distribution of counts, with no prior."""

from eb_jax.methods.spline.method import Spline

__all__ = ["Spline"]
