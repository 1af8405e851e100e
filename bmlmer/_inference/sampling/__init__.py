"""Importance sampling on Sobol points, for nodes of several dimensions.

    ∫ f(θ) p(y, θ) dθ ≈ Σ f(θᵢ) p(y, θᵢ) / (n q(θᵢ))

1. `parameterisation` gives θ coordinates in which it is nearly normal. `mode` finds the peaks.
2. `proposal` is q. `sample` draws the θᵢ from it, and `adaptation` fits it to pilot samples.
   Where that is not enough, `aiming` moves it to where the points' `influence` is greatest; or it
   fits a `mixture`, in `stretched` coordinates, for each of several `stages` of points.
3. `evaluation` gives each point its p, exactly or by a `surrogate` that learns in `teaching`.
4. `subsample` picks the few points that also get β's posterior.
5. `sobol_posterior` averages, and `errors` measures each number's error by its influence.

`qmc` adds exact nodes, or points by its `schedule`, until the errors meet their `budget`.
`evidence` is the same for a total alone.
"""
