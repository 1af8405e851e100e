"""The random structure: the rows reduced to what a value of the ratio needs.

From here to `_integration`, code sees arrays only. The notation is y = Xβ + Zu + e, with N rows
and p fixed effects. e ~ N(0, σ²), and each level of a term has q effects u_i ~ N(0, σ²Λ). The
glossary in docs/code.rst explains *ratio*, *root* and *node*.

Of scipy, only `special` is imported up front: the rest is slow to load, and most fits need none.
"""
