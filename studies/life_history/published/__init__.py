"""Published tables, cell by cell, beside what our estimators give."""
