"""Readers of lengths: counts by bin, matrices of bins and dates, single fish, and yearly means.

`tables` opens a source as a table with a row for each count or fish, and reads its dates. `bins`
puts those rows into bins. `frequencies` and `means` make the records, and are the ways in.
"""
