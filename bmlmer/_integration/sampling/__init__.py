"""Quasi-Monte Carlo, for several variance parameters. `qmc` runs the rest.

`mode` centres a `chart` and a first `proposal`, from which `sample` draws points. `evaluation`
gives them their evidence, exactly or by a `surrogate`, and `subrule` picks the exact nodes.
`sobol_posterior` then measures each number's error, by its `influence`.
"""
