"""Several grouping factors, nested or crossed: a block Cholesky decomposition of I + L'Z'ZL.

`products` makes the one pass over the rows, and `pattern` finds which blocks the decomposition has.
At each node, `decomposition` fills them in, and `inverse` gives the effects' covariances.
"""
