"""Aged fish, catch at age and surveys: their records and how they are sampled."""
