"""Priors over rates, and the predictive distributions that follow from them."""
