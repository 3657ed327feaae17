"""M from life history: compare, prior, schedule, by-year, fit-fish and reproduce."""
