"""Computing a study's replicates, storing them, and resuming."""
