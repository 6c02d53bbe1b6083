"""Model evidences from the explicit likelihood."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from simsims.errors import SimsimsError
from simsims.likelihood.grid import adapt_grids, refine, unsettled
from simsims.likelihood.importance import BLOCKS, importance_check
from simsims.likelihood.survey_fits import SurveyFits
from simsims.parallel import parallel_map
from simsims.simulation.problem import Problem

SAMPLES = 20_000
LOW_EFFICIENCY = 0.03
FAINT = 5.0  # signal-to-noise of the best point


@dataclass(frozen=True)
class Evidence:
    """The likelihood's answer for the observed survey. Logarithms are natural."""

    log_evidence: NDArray[np.float64]  # (models,)
    correction: NDArray[np.float64]  # (models,): importance sampling's change to log_evidence
    log_bayes_factor_error: NDArray[np.float64]  # (models,), against the most probable model
    probability_error: NDArray[np.float64]  # (models,)
    moments: list[dict[str, dict[str, float]]]  # by model, by parameter: mean and std
    samples: list[dict[str, NDArray[np.float64]]]  # by model, by parameter; equally weighted
    without_each: NDArray[np.float64]  # (supernovae, models): log evidence with one supernova left out
    efficiency: NDArray[np.float64]  # (supernovae,), of importance sampling under the best model
    warnings: list[str]


def batch_log_evidence(
    problem: Problem, fits: SurveyFits, advance: Callable[[int], None] | None = None
) -> NDArray[np.float64]:
    """Log evidences (surveys, models) on the coarse grid; NaN for a survey in which a fit or the grid failed."""
    problem.effects.require_likelihood(problem.models)

    def integrate(survey: int) -> list[float]:
        result = [np.nan] * len(problem.models)
        if fits.converged[survey].all():
            grids = adapt_grids(problem, fits.marginal[survey])
            result = result if unsettled(grids) else [grid.log_evidence for grid in grids]
        if advance:
            advance(1)
        return result

    return np.array(parallel_map(integrate, range(len(fits.converged))))


def compute_evidence(problem: Problem, fits: SurveyFits, draws: int = 384, seed: int = 0) -> Evidence:
    """Evidences, posteriors and their errors, from the `fits` of the observed survey."""
    problem.effects.require_likelihood(problem.models)
    names = np.array(problem.survey.names)
    if len(broken := names[~fits.marginal.constant[0].isfinite().numpy()]):
        raise SimsimsError(f"No fit was found for {', '.join(broken)}. Check the fluxes, or use data.exclude=[...].")
    coarse = adapt_grids(problem, fits.marginal[0])
    grids = parallel_map(refine, coarse)
    log_evidence = np.array([grid.log_evidence for grid in grids])
    samples = [grid.sample(SAMPLES, np.random.default_rng(seed)) for grid in grids]
    check = importance_check(problem, fits, samples, draws, seed)
    best = int((log_evidence + problem.log_model_prior).argmax())

    def error(of: Callable[[NDArray[np.float64]], NDArray[np.float64]]) -> NDArray[np.float64]:
        """Laplace's bias, the noise of that estimate and the grid's error, in quadrature."""
        bias = of(log_evidence + check.correction) - of(log_evidence)
        noise = np.var([of(log_evidence + block) for block in check.jackknife], axis=0) * (BLOCKS - 1)
        grid = of(np.array([grid.log_evidence for grid in coarse])) - of(log_evidence)
        return np.sqrt(bias**2 + noise + grid**2)

    warnings = [f"The grid did not settle on the posterior of {name}." for name in unsettled(grids)]
    faint = np.array([(sn.flux / sn.flux_err).max() < FAINT for sn in problem.survey.supernovae])
    for failing, cause in (
        (~fits.converged[0].numpy(), "the fit did not converge"),
        (faint, f"barely detected, with no point above {FAINT:g} sigma"),
        (~faint & (check.efficiency[best] < LOW_EFFICIENCY), "importance sampling finds it far from Gaussian"),
    ):
        if failing.any():
            warnings.append(
                f"The likelihood's approximation does not hold for {', '.join(names[failing])}: {cause}. "
                "Compare with a run that uses data.exclude=[...]."
            )
    return Evidence(
        log_evidence=log_evidence,
        correction=check.correction,
        log_bayes_factor_error=error(lambda values: values - values[best]),
        probability_error=error(lambda values: special.softmax(values + problem.log_model_prior)),
        moments=[grid.moments() for grid in grids],
        samples=samples,
        without_each=np.stack(parallel_map(lambda grid: grid.log_evidence_without_each(), coarse), 1)
        + (log_evidence - [grid.log_evidence for grid in coarse]),
        efficiency=check.efficiency[best],
        warnings=warnings,
    )
