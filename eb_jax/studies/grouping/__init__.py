"""Whether groups of items share one prior, and whether to fit them together."""
