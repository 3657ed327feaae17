"""What a study is to do: its file, factors, estimators and comparisons."""
