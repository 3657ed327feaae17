"""Readers of files as people save them.

There is a folder for each kind of data, and beside those is what all readers share. `text` and
`workbooks` give a file's cells as `grids`; `finding` picks the grid, and `body` the data in it; a
`table` reads its columns; and `sifting` reports all of its bad rows at once.
"""
