"""Length-based estimators of growth and mortality, for data-limited stocks that are not aged."""
