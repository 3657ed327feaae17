"""Scenarios whose settings are drawn, so that each replicate has a stock of its own."""
