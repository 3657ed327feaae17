"""Simulation studies: their design, running, results, report and plots."""
