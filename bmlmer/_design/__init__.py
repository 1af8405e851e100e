"""From a formula and a table, or from arrays, to a checked design."""
