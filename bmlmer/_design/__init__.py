"""From a formula and a table, or from arrays, to a checked design.

formula ─ bars ─ terms ─┐
                        ├─ recipe ─ design ─ reduction
table ─ variables ──────┘
"""
