"""The estimators at work on real stocks."""
