"""A fit in a file: its prior, its method, and for a sampled one what it takes to sample it again.

That is the parameterisation, the proposal and the net's own integers, so no random stream enters;
then which points were exact, and the surrogate's coefficients. Older files list their points.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._covariance.nodes import Nodes
from ..._design.reduction.reduction import Reduction
from ..._fitting.methods import Fit, integrate
from ..._inference.conditional.joint import Joint, quickest_joint
from ..._inference.densities.relative import RelativePrior
from ..._inference.posterior.posterior import Posterior
from ..._inference.sampling.evaluation import Evaluation
from ..._inference.sampling.mixture import Alternating, Mixture
from ..._inference.sampling.parameterisation import Parameterisation
from ..._inference.sampling.proposal import Copula, Proposal
from ..._inference.sampling.qmc import Sampling
from ..._inference.sampling.sample import SCRAMBLES, AnyProposal, Sample, Sampler
from ..._inference.sampling.side_by_side import SideBySide
from ..._inference.sampling.sobol_posterior import Record, SobolPosterior
from ..._inference.sampling.stages import Stages
from ..._inference.sampling.stretched import AnyParameterisation, Stretched
from ..._inference.sampling.subsample import Subsample, everything
from ..._inference.sampling.surrogate import Basis, Surrogate
from ..._inference.sampling.triangles import Bartlett, Separate
from ...priors import Prior

_TRIANGLES: dict[str, Any] = {"bartlett": Bartlett, "separate": Separate}
_BASIS_KEYS = ("centre", "unit", "degree")
_SURROGATE_KEYS = ("level", "base", "rest", "reach", "limits")
# Another machine's rounding moves the log evidence by far less than this share of its error.
_AGREEMENT = 0.5


def save_fit(fit: Fit) -> dict[str, Any]:
    is_sampled = isinstance(fit.posterior, SobolPosterior) and not fit.listed_points
    return {
        "method": fit.method,
        "prior": fit.prior._kind,
        "settings": fit.prior._settings(),
        "on_bounds": fit.on_bounds,
        "reml": fit.reml,
        "shortfall": fit.shortfall,
        "error": fit.error,
        "points": fit.listed_points,
        "sampled": _save_record(fit.posterior) if is_sampled else None,
    }


def restore_fit(saved: dict[str, Any], reduction: Reduction) -> Fit:
    prior, method = Prior._kinds[saved["prior"]]._from_settings(saved["settings"]), saved["method"]
    bound = prior._bind(reduction)
    posterior: Posterior
    if saved["sampled"]:
        posterior = _sample_again(
            saved["sampled"], quickest_joint(reduction.structure, bound, False)
        )
    elif saved["points"]:
        posterior = _on_listed_points(
            saved["points"], quickest_joint(reduction.structure, bound, False)
        )
    else:
        posterior = integrate(reduction.structure, bound, method, Sampling(0, 0, 0))
    rest = (saved[key] for key in ("error", "shortfall", "on_bounds", "reml", "points"))
    return Fit(reduction, method, prior, posterior, *rest)


def _save_record(posterior: Any) -> dict[str, Any]:
    record = posterior.record
    stages, evaluation, surrogate = record.stages, record.evaluation, record.evaluation.surrogate
    first, *later = map(_save_stage, stages.samplers, stages.sizes)
    points, chances = evaluation.choice
    return {
        **_save_parameterisation(stages.samplers[0].parameterisation),
        **first,
        "later_stages": later,
        "exact": None if len(points) == len(record.sample) else [points.astype(np.int32), chances],
        "checked": evaluation.checked,
        "basis": surrogate and {key: getattr(surrogate.basis, key) for key in _BASIS_KEYS},
        "surrogate": surrogate and {key: getattr(surrogate, key) for key in _SURROGATE_KEYS},
        "errors": surrogate and evaluation.errors,
        "tolerance": record.tolerance,
        "caps_errors": record.caps_errors,
        "log_evidence": float(posterior.log_evidence),
    }


def _save_parameterisation(whole: AnyParameterisation) -> dict[str, Any]:
    if isinstance(whole, Stretched):
        return _save_parameterisation(whole.inner) | {"stretch": [whole.centre, whole.scales]}
    kinds = {kind: name for name, kind in _TRIANGLES.items()}
    parts = [
        {
            "triangles": [[kinds[type(x)], x.axes, x.centre] for x in part.triangles],
            "others": part.others,
            "funnels": part.funnels,
        }
        for part in (whole.parts if isinstance(whole, SideBySide) else [whole])
    ]
    return {"parameterisations": parts}


def _restore_parameterisation(saved: dict[str, Any], joint: Joint) -> AnyParameterisation:
    parts = tuple(
        Parameterisation(
            replace(joint, prior=prior),
            tuple(_TRIANGLES[kind](*arrays) for kind, *arrays in each["triangles"]),
            each["others"],
            funnels=each.get("funnels", 1.0),
        )
        for each, prior in zip(saved["parameterisations"], joint.prior.parts, strict=True)
    )
    inner = SideBySide(joint, parts) if parts[1:] else parts[0]
    return Stretched(inner, *saved["stretch"]) if "stretch" in saved else inner


def _save_stage(sampler: Sampler, size: int) -> dict[str, Any]:
    net = {"generators": sampler.generators, "shifts": sampler.shifts, "size": size}
    return _save_proposal(sampler.proposal) | net


def _restore_stage(
    saved: dict[str, Any], parameterisation: AnyParameterisation
) -> tuple[Sampler, int]:
    if saved["size"] % SCRAMBLES or not 0 < saved["size"] <= SCRAMBLES << len(saved["generators"]):
        raise ValueError("its number of points is impossible")
    proposal = _restore_proposal(saved)
    return Sampler(parameterisation, proposal, saved["generators"], saved["shifts"]), saved["size"]


def _save_proposal(proposal: AnyProposal) -> dict[str, Any]:
    if isinstance(proposal, Alternating):
        return {"halves": list(map(_save_proposal, proposal.halves))}
    if isinstance(proposal, Mixture):
        return {"shares": proposal.shares, "parts": [proposal.means, proposal.roots, proposal.df]}
    return {"shares": proposal.shares, "copulas": [[x.root, x.quantiles] for x in proposal.copulas]}


def _restore_proposal(saved: dict[str, Any]) -> Any:
    if "halves" in saved:
        return Alternating(tuple(map(_restore_proposal, saved["halves"])))
    if "parts" in saved:
        return Mixture(saved["shares"], *saved["parts"])
    return Proposal([Copula(*each) for each in saved["copulas"]], saved["shares"])


def _sample_again(saved: dict[str, Any], joint: Joint) -> Posterior:
    parameterisation = _restore_parameterisation(saved, joint)
    stages = Stages.first(*_restore_stage(saved, parameterisation))
    for each in saved.get("later_stages", []):
        stages = stages.then(*_restore_stage(each, parameterisation))
    sample = stages.sample
    choice = Subsample(*saved["exact"]) if saved["exact"] else everything(len(sample))
    surrogate, errors = None, 0 * choice.chances
    if saved["surrogate"]:
        surrogate = Surrogate(Basis(joint, **saved["basis"]), **saved["surrogate"])
        errors = saved["errors"]
    evaluation = Evaluation(choice, surrogate, saved["checked"], errors)
    record = Record(sample, stages, evaluation, saved["tolerance"], saved.get("caps_errors", True))
    posterior = SobolPosterior(joint, record, *evaluation.repeat(joint, sample))
    allowed = _AGREEMENT * max(record.tolerance, 4 * joint.structure.rounding)
    if not abs(posterior.log_evidence - saved["log_evidence"]) <= allowed:
        raise ValueError("its points no longer give its evidence")
    return posterior


def _on_listed_points(saved: dict[str, Any], joint: Joint) -> Posterior:
    """Their weights are against the matrix beta's kernel, which their evidence leaves out."""
    root, log_odds, log_inflation, log_volume = saved["nodes"]
    nodes, terms = Nodes.at(joint.structure.terms, root), joint.prior.terms
    for term in terms:
        assert isinstance(term, RelativePrior)
        log_kernel = term.a * log_odds - (term.a + term.b) * log_inflation
        log_volume = log_volume + log_kernel / len(terms) - term.log_normaliser()[0]
        log_volume -= term.log_density(nodes)
    choice, unknown = Subsample(saved["exact"], saved["chances"]), np.zeros(len(root))
    weighed, given = joint.condition(nodes[choice.points])
    if len(saved["rate"]):
        kernel = np.array([unknown, saved["rate"] - joint.prior.variance.rate])
        bare = replace(joint, prior=replace(joint.prior, terms=()))
        kernel[0] = saved["log_evidence"] - bare.weigh(nodes, kernel).log_density
        weighed = joint.weigh(nodes, kernel)
    sample = Sample(nodes, log_volume, saved["features"], unknown, unknown, unknown)
    evaluation = Evaluation(choice, None, choice.points[:0], saved["residuals"])
    return SobolPosterior(
        joint, Record(sample, None, evaluation, saved["tolerance"], False), weighed, given
    )
