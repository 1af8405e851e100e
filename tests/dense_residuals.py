"""The model with a residual structure, by N × N matrices. It shares no code with bmlmer."""

import numpy as np
import statsmodels.formula.api as smf
from scipy import linalg, special


def residual_matrix(kind, coordinates, data, strata=None):
    """R over σ², for the rows of a trial with the columns id, week and w. Rows may be new ones."""
    week, (names, stratum) = (
        data.week.to_numpy(),
        np.unique(data[strata or "week"], return_inverse=True),
    )
    n = len(names) if strata or kind == "us" else 1
    t = coordinates[: n - 1] @ linalg.helmert(n)
    units = own_units(data, stratum % n, leeway=0 if kind == "us" else 1)
    sds, gaps = (units * np.exp(t))[stratum % n], np.abs(week[:, None] - week)
    if kind == "us":
        contrasts = np.eye(n)
        contrasts[np.tril_indices(n, -1)] = -coordinates[n - 1 :]
        root = units[:, None] * np.linalg.inv(contrasts) * np.exp(t)
        within = (root @ root.T)[np.ix_(stratum, stratum)]
    else:
        steps = data[data.y.notna()].sort_values("week").groupby("id").week.diff().dropna()
        within = np.outer(sds, sds) * {
            "ar1": lambda x: np.tanh(x) ** (gaps // np.gcd.reduce(steps.astype(int))),
            "car1": lambda x: special.expit(x) ** (gaps / steps.median()),
            None: lambda x: np.eye(len(week)),
        }[kind](coordinates[-1])
    ids, w = data.id.to_numpy(), data.w.to_numpy()
    return within * (ids[:, None] == ids) / np.sqrt(np.outer(w, w))


def own_units(data, stratum, leeway):
    """From the weighted least-squares residuals of y ~ arm + t in the rows that are fitted."""
    fitted = smf.wls("y ~ arm + t", seen := data[data.y.notna()], weights=seen.w).fit()
    logs = np.log((fitted.wresid**2).groupby(stratum[data.y.notna()]).mean().to_numpy()) / 2
    logs = logs - logs.mean() - np.clip(logs - logs.mean(), -leeway, leeway)
    return np.exp(logs - logs.mean())


def under_the_flat_prior(y, x, v, w):
    """log p(y | V), β's mean and unscaled covariance, and the rate of 1/σ²."""
    precision = np.linalg.inv(v)
    covariance = np.linalg.inv(x.T @ precision @ x)
    beta = covariance @ x.T @ precision @ y
    rate, shape = (y - x @ beta) @ precision @ (y - x @ beta) / 2, (len(y) - len(beta)) / 2
    spread = w @ (y - np.average(y, weights=w)) ** 2
    matrices = x.T * w @ x / (2 * np.pi * spread), covariance, precision
    log_evidence = sum(np.linalg.slogdet(each)[1] for each in matrices) / 2
    return (
        log_evidence + special.gammaln(shape) - shape * np.log(2 * np.pi * rate),
        beta,
        covariance,
        rate,
    )
