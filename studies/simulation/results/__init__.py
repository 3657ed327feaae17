"""What a study found: the stored format, the measures, the summary and the ranking."""
