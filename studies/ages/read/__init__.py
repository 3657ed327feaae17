"""Readers of catch at age and of fishing effort."""
