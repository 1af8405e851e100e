"""From arrays to a posterior. Nothing in here knows pandas, patsy or statsmodels.

Notation: y = Xβ + Zu + e, with N rows, n groups, p fixed effects and q effects a group;
e ~ N(0, σ²) and u_i ~ N(0, σ²Λ). The *ratio* is Λ in the units that make Z'Z/n the identity,
written Λ*, and its *factor* is any L with LL' = Λ*. A *node* is one value of the ratio.

Of scipy, only `special` is imported up front: the rest is slow to load, and most fits need none.
"""
