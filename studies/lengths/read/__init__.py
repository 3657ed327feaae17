"""Lengths, in the layouts that people hold.

`matrices` opens a file as a table with a row for each count or fish. `bins` and `dates` place those
rows, `frequencies` and `means` make the records, and `files` is the way in.
"""
