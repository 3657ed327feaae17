"""Estimators that use tag releases and recoveries."""
