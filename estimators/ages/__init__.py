"""Estimators that use numbers at age: catch curves, Z against effort, and sample summaries."""
