"""The density of each set of rows given all the others, with the prior held as it was fitted.

    p(y_I | the rest) = 1 / E[1 / p(y_I | the rest, node)]

β, σ² and the group effects are integrated out exactly at each node: `rows` does it for single rows,
and `groups` for larger sets. `reweighting` takes the mean over the nodes, and where their weights
are uneven it integrates anew without that set.
"""
