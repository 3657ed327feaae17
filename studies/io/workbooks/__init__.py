"""Workbooks, read so that a stray cell or an unused sheet cannot use up the memory.

calamine lays a sheet out as one block, from its first value to its last, and aborts the process if
that does not fit in memory. Each format has its own way of keeping that from happening.
"""
