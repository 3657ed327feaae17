"""Tag returns from one region, in the layouts that people hold.

`sources` finds the tables and tells their layouts apart. `matrices`, `single_tags` and `paired`
each read one layout into a `ledger`, and `assembly` puts that on a calendar as `TagReturns`.
"""
