"""The reading core: what the readers of all kinds of evidence share.

Data come in as `sources`. `text`, `frames` and `workbooks` give their cells as `grids`, in which
`headers` finds the data. A `table` reads its columns of `cells`, and reports its `bad_rows`;
`table_sets` finds several in a folder, workbook or dictionary. `lowestoft` and `admb` read the
formats that are not tables. `held_files` waits for a file that another program has open. The other
modules each interpret one sort of column or layout.
"""
