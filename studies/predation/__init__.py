"""Cohorts reconstructed from catches, with or without predation: vpa."""
