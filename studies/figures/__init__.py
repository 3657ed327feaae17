"""Figures, in colours that colour-blind readers can tell apart and marks that survive in print."""
