"""A simulated study, and then real data."""

from bmlmer import BMLMer, datasets

data = datasets.simulate(seed=2)  # 20 groups of 4 rows
print(BMLMer.from_formula("y ~ x1 + x2 + (1|id)", data).fit().summary())
print()
print(BMLMer.from_formula("Yield ~ 1 + (1|Batch)", datasets.dyestuff()).fit().summary())
