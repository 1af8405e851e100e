"""The covariance V = R + ZΛZ' of the response, with the rows reduced to what V needs of them.

Here and in `_inference`, code sees arrays only. The notation is y = Xβ + Zu + e, with N rows and p
fixed effects. The residuals are e ~ N(0, σ²R), and each level of a term has q effects
u_i ~ N(0, σ²Λ). Λ is called the ratio, and one value of Λ and R is a node of the integral.

Of scipy, only `special` is imported up front: the rest is slow to load, and most fits need none.
"""
