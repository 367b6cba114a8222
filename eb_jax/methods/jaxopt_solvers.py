"""The one place that imports jaxopt, which is unmaintained and says so on every import."""

import warnings

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)
    from jaxopt import LBFGS, ProjectedGradient

__all__ = ["LBFGS", "ProjectedGradient"]
