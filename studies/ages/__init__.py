"""Mortality from aged fish: estimate, catch-curve and z-effort."""
