"""Readers of files as people save them. Every command reads through `text` and `table`."""
