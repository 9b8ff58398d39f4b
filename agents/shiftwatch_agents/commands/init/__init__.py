"""`shiftwatch init`: from a sample of records to a config.

`reading` takes the sample, `fields` sums up each field, and `planning` chooses the monitors with
the help of `timing`, `grouping` and `failures`. `writing` prints them.
"""
