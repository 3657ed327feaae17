"""What all three packages build on: arrays, compiling, limits, names, settings and streams."""
