"""Empirical estimators from life history and size, and the scaling and combining of them."""
