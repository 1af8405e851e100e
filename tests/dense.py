"""The model by brute force, with N × N matrices and plain grids. It shares no code with bmlmer."""

from itertools import product

import numpy as np
from scipy import linalg, optimize, special, stats

from bmlmer import ConjugatePrior


class Dense:
    """The posterior on a grid of Λ, with β and all group effects as one normal vector."""

    def __init__(self, model, prior, ratios, log_prior):
        self.y, self.x, self.z = model.endog, model.exog, model.exog_re
        self.codes = np.unique(model.groups, return_inverse=True)[1]
        self.n, (self.rows, self.p), self.q = self.codes.max() + 1, self.x.shape, self.z.shape[1]
        self.prior, self.ratios = prior, ratios
        indicators = np.eye(self.n)[self.codes]
        self.big_z = (indicators[:, :, None] * self.z[:, None, :]).reshape(self.rows, -1)
        self.correlated = len(model._reduction.terms.blocks) == 1
        logs, rates, means, covariances = zip(*map(self.given, ratios), strict=True)
        self.rate, self.mean, self.covariance = map(np.array, (rates, means, covariances))
        self.log_evidence = special.logsumexp(np.array(logs) + log_prior)
        self.weights = special.softmax(np.array(logs) + log_prior)

    @classmethod
    def one_effect(cls, model, prior, low=-45, high=22, step=0.08):
        """By the trapezoid rule in logit δ."""
        t = np.arange(low, high, step)
        a, b = prior.nu1 * prior.mu1, prior.nu1 * (1 - prior.mu1)
        log_prior = a * special.log_expit(t) + b * special.log_expit(-t) - special.betaln(a, b)
        ratios = np.exp(t) * model.n_groups / np.sum(model.exog_re**2)
        return cls(model, prior, ratios[:, None, None], log_prior + np.log(step))

    @classmethod
    def two_effects(cls, model, prior, points=18):
        """Over the eigenvalues of I − (I + Λ*)⁻¹, as sin², and the angle of its eigenvectors.

        That matrix is a matrix beta of the first kind. The rule is normalised by its own sum.
        """
        a, b = prior.nu1 * prior.mu1, prior.nu1 * (1 - prior.mu1)
        nodes, weights = special.roots_sh_legendre(points)
        basis = np.linalg.inv(linalg.sqrtm(model.exog_re.T @ model.exog_re / model.n_groups))
        ratios, masses = [], []
        for i, j, angle in product(
            range(points), range(points), np.arange(points) * np.pi / points
        ):
            arcs = nodes[i] * np.pi / 2 * np.array([1, nodes[j]])
            sines, cosines = np.sin(arcs), np.cos(arcs)
            density = np.prod(sines ** (2 * a - 1) * cosines ** (2 * b - 1)) * -np.diff(sines**2)[0]
            axes = basis @ [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
            ratios.append(axes * (sines / cosines) ** 2 @ axes.T)
            masses.append(density * weights[i] * weights[j] * nodes[i])
        return cls(model, prior, np.array(ratios), np.log(masses / np.sum(masses)))

    @classmethod
    def two_uncorrelated_effects(cls, model, prior, points=30):
        """Gauss-Jacobi in each effect's own δ."""
        a, b = prior.nu1 * prior.mu1, prior.nu1 * (1 - prior.mu1)
        delta, weights = special.roots_sh_jacobi(points, a + b - 1, a)
        units = model.n_groups / np.sum(model.exog_re**2, axis=0)
        ratios = [np.diag(units * pair) for pair in product(delta / (1 - delta), repeat=2)]
        masses = np.outer(weights, weights).ravel() / weights.sum() ** 2
        return cls(model, prior, np.array(ratios), np.log(masses))

    @property
    def shape(self):
        conjugate = isinstance(self.prior, ConjugatePrior)
        return self.rows / 2 + self.prior.nu2 if conjugate else (self.rows - self.p) / 2

    def given(self, ratio):
        """log p(y | Λ), the rate of 1/σ², and the mean and unscaled covariance of (β, u)."""
        y, x, z, prior = self.y, self.x, self.big_z, self.prior
        g = np.kron(np.eye(self.n), ratio)
        v = np.eye(self.rows) + z @ g @ z.T
        v_inverse = np.linalg.inv(v)
        if isinstance(prior, ConjugatePrior):
            moments = self.z.T @ self.z / self.n * (1 if self.correlated else np.eye(self.q))
            complement = np.linalg.det(np.eye(self.q) + ratio @ moments) ** (-1 / self.q)
            upsilon = prior.nu3 * x.T @ x / self.rows if prior.upsilon0 is None else prior.upsilon0
            precision = self.rows / self.n * complement * np.array(upsilon)
            centre = np.broadcast_to(prior.beta0, self.p)
            # With β and σ² integrated out, y is a multivariate t.
            scale = (v + x @ np.linalg.solve(precision, x.T)) / prior.mu2
            squares = (y - x @ centre) @ np.linalg.solve(scale, y - x @ centre)
            df = 2 * prior.nu2
            log_evidence = (
                special.gammaln((df + self.rows) / 2)
                - special.gammaln(df / 2)
                - (self.rows * np.log(df * np.pi) + np.linalg.slogdet(scale)[1]) / 2
                - (df + self.rows) / 2 * np.log1p(squares / df)
            )
            rate = (prior.nu2 + squares / 2) / prior.mu2
        else:
            precision, centre = np.zeros((self.p, self.p)), np.zeros(self.p)
        covariance = np.linalg.inv(x.T @ v_inverse @ x + precision)
        beta = covariance @ (x.T @ v_inverse @ y + precision @ centre)
        if not isinstance(prior, ConjugatePrior):
            rate = (y - x @ beta) @ v_inverse @ (y - x @ beta) / 2
            height = np.linalg.slogdet(x.T @ x / self.rows / (2 * np.pi * y.var()))[1] / 2
            volume = (np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(v)[1]) / 2
            gamma = special.gammaln(self.shape) - self.shape * np.log(2 * np.pi * rate)
            log_evidence = height + volume + gamma
        gain = g @ z.T @ v_inverse
        loads = np.vstack([np.eye(self.p), -gain @ x])
        own = linalg.block_diag(np.zeros((self.p, self.p)), g - gain @ z @ g)
        joint = loads @ covariance @ loads.T + own
        return log_evidence, rate, np.append(beta, gain @ (y - x @ beta)), joint

    def joint_moments(self):
        """The mean and covariance of (β, u)."""
        mean = self.weights @ self.mean
        deviations = self.mean - mean
        within = np.tensordot(self.weights * self.rate / (self.shape - 1), self.covariance, 1)
        return mean, within + deviations.T * self.weights @ deviations

    def linear(self, vector, new_effects=None, residual=False):
        """The mean, sd, 2.5 %, 50 % and 97.5 % points of vector · (β, u), plus any new noise."""
        location = self.mean @ vector
        variance = np.maximum(self.covariance @ vector @ vector, 1e-30) + residual
        if new_effects is not None:
            variance = variance + self.ratios @ new_effects @ new_effects
        mean = self.weights @ location
        sd = np.sqrt(
            self.weights @ (variance * self.rate / (self.shape - 1) + (location - mean) ** 2)
        )
        scale = np.sqrt(variance * self.rate / self.shape)
        return self._row(mean, sd, lambda x: special.stdtr(2 * self.shape, (x - location) / scale))

    def variance(self, entry=None):
        """The same five numbers for an entry of σ²Λ, or for σ²."""
        scale = self.rate * (1 if entry is None else self.ratios[:, entry[0], entry[1]])
        mean = self.weights @ scale / (self.shape - 1)
        sd = np.sqrt(self.weights @ scale**2 / ((self.shape - 1) * (self.shape - 2)) - mean**2)

        def cdf(x):
            below = stats.invgamma.cdf(x / scale, self.shape)
            return np.where(scale > 0, below, 1 - below)

        return self._row(mean, sd, cdf)

    def table(self, entries=((0, 0),)):
        units = np.eye(self.mean.shape[1])[: self.p]
        return np.array([*map(self.linear, units), *map(self.variance, entries), self.variance()])

    def _row(self, mean, sd, cdf):
        def quantile(level):
            ends = mean - 8 * sd, mean + 8 * sd
            return optimize.brentq(lambda x: self.weights @ cdf(x) - level, *ends, xtol=1e-13)

        return [mean, sd, *map(quantile, (0.025, 0.5, 0.975))]


class DenseTerms:
    """Several terms at a given ratio. A term is (each row's level, its columns of Z)."""

    def __init__(self, y, x, terms, weights=None):
        self.roots = np.sqrt(np.ones(len(y)) if weights is None else np.asarray(weights))
        self.y, self.x = np.asarray(y) * self.roots, np.asarray(x) * self.roots[:, None]
        self.codes = [np.unique(levels, return_inverse=True)[1] for levels, _ in terms]
        self.z = [np.column_stack(z) * self.roots[:, None] for _, z in terms]
        self.n = [codes.max() + 1 for codes in self.codes]
        self.big_z = np.hstack([self.spread(k, self.z[k]) for k in range(len(terms))])
        self.shape = (len(y) - self.x.shape[1]) / 2

    def spread(self, k, z):
        return (np.eye(self.n[k])[self.codes[k]][:, :, None] * z[:, None]).reshape(len(z), -1)

    def ratios(self, own):
        """Each term's Λ from its Λ*, with the prior's Ω summed pair of levels by pair of levels."""
        bases = [
            np.linalg.inv(np.linalg.cholesky(z.T @ z / n)).T
            for z, n in zip(self.z, self.n, strict=True)
        ]
        wide = [self.spread(k, self.z[k] @ basis) for k, basis in enumerate(bases)]
        working = {}
        for k in np.argsort(self.n)[::-1]:
            omega = np.eye(q := len(bases[k]))
            for j in (j for j in working if self.n[j] > self.n[k]):
                b = (wide[k].T @ wide[j]).reshape(self.n[k], q, self.n[j], -1)
                b = b - b.mean(axis=0)
                omega = omega + np.einsum("ialc,cd,ibld->ab", b, working[j], b) / (self.n[k] - 1)
            root = np.linalg.cholesky(omega)
            working[k] = root @ np.atleast_2d(own[k]) @ root.T
        return [basis @ working[k] @ basis.T for k, basis in enumerate(bases)]

    def given(self, ratios):
        """As Dense.given, under the flat prior."""
        y, x, z, p = self.y, self.x, self.big_z, self.x.shape[1]
        g = linalg.block_diag(*(np.kron(np.eye(n), r) for n, r in zip(self.n, ratios, strict=True)))
        precision = np.linalg.inv(np.eye(len(y)) + z @ g @ z.T)
        covariance = np.linalg.inv(x.T @ precision @ x)
        beta = covariance @ x.T @ precision @ y
        rate = (y - x @ beta) @ precision @ (y - x @ beta) / 2
        variance = np.sum(
            (y - self.roots * (self.roots @ y) / (self.roots @ self.roots)) ** 2
        ) / len(y)
        matrices = x.T @ x / len(y) / (2 * np.pi * variance), covariance, precision
        log_evidence = (
            sum(np.linalg.slogdet(each)[1] for each in matrices) / 2 + np.log(self.roots).sum()
        )
        log_evidence += special.gammaln(self.shape) - self.shape * np.log(2 * np.pi * rate)
        gain = g @ z.T @ precision
        loads = np.vstack([np.eye(p), -gain @ x])
        joint = loads @ covariance @ loads.T + linalg.block_diag(np.zeros((p, p)), g - gain @ z @ g)
        return log_evidence, rate, np.append(beta, gain @ (y - x @ beta)), joint

    def on_nodes(self, nodes, log_weights):
        """A Dense for `linear` and `joint_moments`, over these lists of each term's ratio."""
        logs, *parts = zip(*map(self.given, nodes), strict=True)
        dense = _OnNodes.__new__(_OnNodes)
        dense.rate, dense.mean, dense.covariance = map(np.array, parts)
        dense.ratios, dense.shape = np.array([linalg.block_diag(*x) for x in nodes]), self.shape
        dense.log_evidence = special.logsumexp(np.array(logs) + log_weights)
        dense.weights, dense.p = special.softmax(np.array(logs) + log_weights), self.x.shape[1]
        return dense


class _OnNodes(Dense):
    shape = None
