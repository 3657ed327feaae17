"""``compare``: many estimators side by side, on one stock or many."""
