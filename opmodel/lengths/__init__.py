"""Length frequencies and mean lengths: their records and how they are sampled."""
