"""The caller's table, read one column at a time: its types, its gaps and its labels."""
