"""The beta-gamma-normal distribution and its marginals."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from .._numerics.arrays import Floats
from .._numerics.g4b import LogitG4B
from ..errors import BMLMerError
from ._g4b import g4b
from ._marginals import Coefficient, Variance


class BGN:
    """The beta-gamma-normal distribution of Gangsei and Vinje (2026).

    It is a frozen distribution of vectors x = (δ, σ², β₁, …, βₚ), in which::

        δ ~ g4b(phi1, phi2, phi3, 1 − kappa2/kappa1)
        1/σ² | δ ~ Gamma(phi1, rate kappa1 − kappa2 δ)
        β | δ, σ² ~ N(mu, σ² sigma/(1 − δ))

    Parameters
    ----------
    phi1, phi2, phi3 : float
        Positive numbers.
    kappa1, kappa2 : float
        With kappa1 > kappa2 ≥ 0.
    mu, sigma : array_like
        A vector of length p, and a positive definite matrix.
    kappa_gap : float, optional
        kappa1 − kappa2, for when the subtraction would lose its digits.
    sigma_root : array_like, optional
        In place of `sigma`, any square L with LL' = sigma, for when that is nearly singular.

    References
    ----------
    Gangsei and Vinje (2026). A closed form solution for Bayesian analysis of a simple linear mixed
    model. arXiv:2602.10730.

    Examples
    --------
    >>> from bmlmer.distributions import BGN
    >>> bgn = BGN(10, 2, 5, kappa1=20, kappa2=5, mu=[1.0], sigma=[[0.5]])
    >>> bgn.mean().round(2)
    array([0.37, 2.02, 1.  ])
    """

    def __init__(
        self,
        phi1: float,
        phi2: float,
        phi3: float,
        kappa1: float,
        kappa2: float,
        mu: Any,
        sigma: Any = None,
        *,
        kappa_gap: float | None = None,
        sigma_root: Any = None,
    ) -> None:
        self.phi1, self.phi2, self.phi3 = float(phi1), float(phi2), float(phi3)
        self.kappa1, self.kappa2 = float(kappa1), float(kappa2)
        self.kappa_gap = self.kappa1 - self.kappa2 if kappa_gap is None else float(kappa_gap)
        for name in "phi1", "phi2", "phi3":
            if not 0 < getattr(self, name) < np.inf:
                raise BMLMerError(f"{name} must be positive and finite, not {getattr(self, name)}.")
        adds_up = np.isclose(self.kappa_gap + kappa2, kappa1, rtol=1e-12, atol=0)
        if not (kappa2 >= 0 and 0 < self.kappa_gap < np.inf and adds_up):
            raise BMLMerError(
                "kappa1 must exceed kappa2, by kappa_gap, and kappa2 must be 0 or more."
            )
        self.mu = np.array(mu, dtype=float, ndmin=1)
        matrix = np.array(sigma if sigma_root is None else sigma_root, dtype=float, ndmin=2)
        if (
            self.mu.ndim > 1
            or matrix.shape != 2 * self.mu.shape
            or not np.isfinite([*self.mu, *matrix.flat]).all()
        ):
            raise BMLMerError("mu must be a finite vector, and sigma a square matrix of its size.")
        self._root = _cholesky(matrix) if sigma_root is None else matrix
        self.sigma = matrix if sigma_root is None else matrix @ matrix.T
        self._delta = LogitG4B(self.phi1, self.phi2, self.phi3, self.kappa_gap / self.kappa1)

    def logpdf(self, x: Any) -> Floats:
        """Give the log density.

        Parameters
        ----------
        x : array_like
            Values of (δ, σ², β), along the last axis.

        Returns
        -------
        ndarray
            The log density. The paper's is a density in 1/σ², and so larger by 2 log σ².

        Examples
        --------
        >>> from bmlmer.distributions import BGN
        >>> bgn = BGN(10, 2, 5, kappa1=20, kappa2=5, mu=[1.0], sigma=[[0.5]])
        >>> bgn.logpdf([0.3, 2, 1]).round(2).item()
        -0.9
        """
        x = np.asarray(x, dtype=float)
        if x.shape[-1:] != (2 + len(self.mu),):
            raise BMLMerError(f"x must hold delta, the variance and {len(self.mu)} coefficients.")
        outside = (x[..., 0] <= 0) | (x[..., 0] >= 1) | (x[..., 1] <= 0)
        delta, variance = np.where(outside, 0.5, x[..., 0]), np.where(outside, 1, x[..., 1])
        rate, scale = self.kappa_gap + self.kappa2 * (1 - delta), variance / (1 - delta)
        squares = np.square((x[..., 2:] - self.mu) @ np.linalg.inv(self._root).T).sum(axis=-1)
        total = self._delta.log_pdf(delta) + stats.invgamma.logpdf(variance, self.phi1, scale=rate)
        total -= (len(self.mu) * np.log(2 * np.pi * scale) + squares / scale) / 2
        return np.where(outside, -np.inf, total - np.linalg.slogdet(self._root)[1])[()]

    def pdf(self, x: Any) -> Floats:
        """Give the density.

        Parameters
        ----------
        x : array_like
            Values of (δ, σ², β), along the last axis.

        Returns
        -------
        ndarray
            The density.

        Examples
        --------
        >>> from bmlmer.distributions import BGN
        >>> bgn = BGN(10, 2, 5, kappa1=20, kappa2=5, mu=[1.0], sigma=[[0.5]])
        >>> bgn.pdf([0.3, 2, 1]).round(2).item()
        0.41
        """
        return np.exp(self.logpdf(x))

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Floats:
        """Make exact independent draws.

        Parameters
        ----------
        size : int or tuple, optional
            The shape of the draws.
        random_state : int or Generator, optional
            The seed.

        Returns
        -------
        ndarray
            With (δ, σ², β) along the last axis.

        Examples
        --------
        >>> from bmlmer.distributions import BGN
        >>> bgn = BGN(10, 2, 5, kappa1=20, kappa2=5, mu=[1.0], sigma=[[0.5]])
        >>> bgn.rvs(100, random_state=0).shape
        (100, 3)
        """
        is_legacy = isinstance(random_state, np.random.RandomState)
        rng = random_state if is_legacy else np.random.default_rng(random_state)
        uniform = np.asarray(rng.uniform(2**-60, 1, size))
        t = self._delta.panels.quantiles(uniform.ravel())
        with np.errstate(divide="ignore", over="ignore"):  # tiny shapes reach beyond a double
            variance = np.exp(self._log_rate(t)) / rng.standard_gamma(self.phi1, len(t))
            scale = np.sqrt(variance) * np.exp(-special.log_expit(-t) / 2)
            beta = self.mu + scale[:, None] * (
                rng.standard_normal((len(t), len(self.mu))) @ self._root.T
            )
        return np.column_stack([special.expit(t), variance, beta]).reshape(
            *uniform.shape, 2 + len(self.mu)
        )

    def mean(self) -> Floats:
        """Give the mean vector.

        Returns
        -------
        ndarray
            With inf where a mean does not exist.

        Examples
        --------
        >>> from bmlmer.distributions import BGN
        >>> bgn = BGN(10, 2, 5, kappa1=20, kappa2=5, mu=[1.0], sigma=[[0.5]])
        >>> bgn.mean().round(2)
        array([0.37, 2.02, 1.  ])
        """
        delta, rate = self._delta.moments()[0], self._mean_rate
        variance = rate / (self.phi1 - 1) if self.phi1 > 1 else np.inf
        has_mean = min(self.phi1, self.phi3) > 0.5
        return np.concatenate([[delta, variance], np.where(has_mean, self.mu, np.inf)])

    def cov(self) -> Floats:
        """Give the covariance matrix.

        Returns
        -------
        ndarray
            With inf where an entry does not exist.

        Examples
        --------
        >>> from bmlmer.distributions import BGN
        >>> bgn = BGN(10, 2, 5, kappa1=20, kappa2=5, mu=[1.0], sigma=[[0.5]])
        >>> bgn.cov().shape
        (3, 3)
        """
        phi1, phi3 = self.phi1, self.phi3
        spread = self._delta.moments()[1]
        matrix = np.full((2 + len(self.mu),) * 2, np.inf)
        matrix[0, 0] = spread
        if phi1 > 1:
            matrix[0, 1] = matrix[1, 0] = -self.kappa2 * spread / (phi1 - 1)
        if phi1 > 2:
            between = self.kappa2**2 * spread
            matrix[1, 1] = (between + (between + self._mean_rate**2) / (phi1 - 2)) / (phi1 - 1) ** 2
        for row, needed in enumerate([0.5, 1.5]):
            if phi1 > needed and phi3 > 0.5:
                matrix[row, 2:] = matrix[2:, row] = 0
        if min(phi1, phi3) > 1:
            (widening,) = self._delta.means(lambda t: -special.log_expit(-t), phi3 - 1)
            matrix[2:, 2:] = self.sigma * (self.kappa_gap * widening + self.kappa2) / (phi1 - 1)
        return matrix

    def var(self) -> Floats:
        """Give the variance of each component.

        Returns
        -------
        ndarray
            With inf where a variance does not exist.

        Examples
        --------
        >>> from bmlmer.distributions import BGN
        >>> bgn = BGN(10, 2, 5, kappa1=20, kappa2=5, mu=[1.0], sigma=[[0.5]])
        >>> bgn.var().round(2)
        array([0.03, 0.52, 1.74])
        """
        return np.diag(self.cov()).copy()

    def std(self) -> Floats:
        """Give the standard deviation of each component.

        Returns
        -------
        ndarray
            With inf where a variance does not exist.

        Examples
        --------
        >>> from bmlmer.distributions import BGN
        >>> bgn = BGN(10, 2, 5, kappa1=20, kappa2=5, mu=[1.0], sigma=[[0.5]])
        >>> bgn.std().round(2)
        array([0.18, 0.72, 1.32])
        """
        return np.sqrt(self.var())

    def marginal(self, index: int) -> Any:
        """Give the distribution of one component.

        Parameters
        ----------
        index : int
            0 is δ, 1 is σ², and 2 + j is β_j.

        Returns
        -------
        scipy.stats frozen distribution
            It has ``pdf``, ``cdf``, ``ppf`` and the rest.

        Examples
        --------
        >>> from bmlmer.distributions import BGN
        >>> bgn = BGN(10, 2, 5, kappa1=20, kappa2=5, mu=[1.0], sigma=[[0.5]])
        >>> bgn.marginal(2).median().round(2).item()
        1.0
        """
        index = range(2 + len(self.mu))[index]
        if index == 0:
            return g4b(self.phi1, self.phi2, self.phi3, self._delta.lam)
        parts = self._delta, self.kappa_gap, self.kappa2
        if index == 1:
            return Variance(*parts, a=0, name="marginal")()
        unit = np.sqrt(self.sigma[index - 2, index - 2])
        return Coefficient(*parts, name="marginal")(loc=self.mu[index - 2], scale=unit)

    def __repr__(self) -> str:
        names = ("phi1", "phi2", "phi3", "kappa1", "kappa2")
        shapes = ", ".join(f"{name}={getattr(self, name):.6g}" for name in names)
        return f"BGN({shapes}, mu={self.mu}, sigma=...)"

    def _log_rate(self, t: Floats) -> Floats:
        return np.log(self.kappa_gap + self.kappa2 * special.expit(-t))

    @cached_property
    def _mean_rate(self) -> float:
        return float(self._delta.means(self._log_rate)[0])


def _cholesky(sigma: Floats) -> Floats:
    try:
        if np.allclose(sigma, sigma.T, rtol=1e-8, atol=0):
            return np.linalg.cholesky(sigma)
    except np.linalg.LinAlgError:
        pass
    raise BMLMerError("sigma must be symmetric and positive definite.")
