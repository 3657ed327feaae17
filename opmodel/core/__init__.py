"""What all three packages share: arrays, compiling, limits, names, reprs, settings and streams."""
