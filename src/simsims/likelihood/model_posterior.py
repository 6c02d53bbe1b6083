"""One model's evidence and posterior for one survey."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from simsims.likelihood.latent_integral import FINE, choose
from simsims.likelihood.marginal import Marginal
from simsims.likelihood.model_likelihood import ModelLikelihood, Terms
from simsims.likelihood.sampler import Effort, Mode, Sample, adapt, find_mode, integrate
from simsims.simulation.problem import Problem

FINE_POINTS = 32
LARGE_ERROR = 0.1 * math.log(10)
# A supernova whose removal leaves fewer effective draws gets a sample of its own, up to this many supernovae.
FEWEST_WITHOUT_ONE, MOST_RESAMPLED = 60, 3
ROUGH = Effort(error=0.05, least=1024, most=8192)


@dataclass(frozen=True)
class ModelPosterior:
    """Logarithms are natural."""

    likelihood: ModelLikelihood
    sample: Sample
    values: dict[str, NDArray[np.float64]]  # by parameter: (draws,), with the sample's weights
    without_each: Tensor  # (draws, supernovae): the log weights with one supernova left out
    quadrature: float  # what finer nodes add to the log evidence
    quadrature_error: float
    one_peak: bool  # false if climbs from different starts ended on different peaks

    @property
    def log_evidence(self) -> float:
        return self.sample.log_evidence + self.quadrature

    @property
    def error(self) -> float:
        return math.hypot(self.sample.error, self.quadrature_error)

    @property
    def doubt(self) -> str | None:
        """Why the integral has not converged, if it has not."""
        if not self.one_peak:
            return "its posterior has several peaks, and only one was integrated"
        if not self.sample.converged:
            return f"its draws are worth only {self.sample.effective:.0f} independent ones"
        return None if self.error < LARGE_ERROR else f"its error is {self.error / math.log(10):.2f} in log10"


def model_posterior(problem: Problem, index: int, marginal: Marginal, effort: Effort, seed: int = 0) -> ModelPosterior:
    """For model number `index`, and one survey's `marginal` (supernovae, variants, ...)."""
    likelihood, seed = ModelLikelihood(problem, index, marginal), 100 * seed
    modes = [_mode(likelihood, seed, likelihood.curved)]
    if len(likelihood.cells) > 1 and likelihood.layout.vectors:
        # Hosts of uncertain class can be sorted by their spectra in several ways, each with its own peak.
        modes += [_mode(likelihood, seed + start, likelihood.size) for start in range(1, 4)]
    highest = max(modes, key=lambda mode: mode.height)
    sample, terms = _sample(likelihood, highest, effort, seed)
    z = sample.z[sample.resampled(FINE_POINTS)]
    with torch.no_grad():
        change = ModelLikelihood(problem, index, marginal, FINE)(z).total - likelihood(z, torch.float32).total
    layout, cells = likelihood.layout, likelihood.cells
    values = dict(zip(layout.columns, likelihood.values(sample.z).T.numpy(), strict=True))
    uniform = torch.tensor(np.random.default_rng(seed).uniform(1e-9, 1 - 1e-9, (2, len(sample.z))))
    start, end = cells.quantile_range[:, choose(terms.by_location.T, uniform[0])]
    for name, quantiles in zip(layout.locations, start.lerp(end, uniform[1, :, None]).T.numpy(), strict=True):
        values[name] = layout.priors[name].value(quantiles)
    quadrature = float(change.logsumexp(0)) - math.log(FINE_POINTS)
    # Finer nodes are still not exact: a quarter of their change is counted as error.
    error = math.hypot(float(change.std()) / FINE_POINTS**0.5, quadrature / 4)
    without_each = (sample.log_weight - terms.total)[:, None] + terms.without_each
    return ModelPosterior(
        likelihood, sample, values, without_each, quadrature, error, not any(map(highest.rivals, modes))
    )


def log_evidence_without_each(posterior: ModelPosterior, seed: int = 0) -> NDArray[np.float64]:
    """(supernovae,), by reweighting the sample, or from a new one where the posterior moves too far for that."""
    found = posterior.without_each.logsumexp(0) - math.log(len(posterior.sample.z))
    effective = 1 / posterior.without_each.softmax(0).square().sum(0)
    for supernova in effective.argsort()[:MOST_RESAMPLED].tolist():
        if effective[supernova] < FEWEST_WITHOUT_ONE and posterior.likelihood.size:
            mode = _mode(posterior.likelihood, seed, posterior.likelihood.curved, supernova)
            found[supernova] = _sample(posterior.likelihood, mode, ROUGH, 100 * seed, supernova)[0].log_evidence
    return found.numpy() + posterior.quadrature


def _total(terms: Terms, without: int | None) -> Tensor:
    return terms.total if without is None else terms.without_each[:, without]


@torch.no_grad()
def _mode(likelihood: ModelLikelihood, seed: int, varied: int, without: int | None = None) -> Mode:
    return find_mode(lambda z: _total(likelihood(z), without), likelihood.size, seed, varied)


@torch.no_grad()
def _sample(
    likelihood: ModelLikelihood, mode: Mode, effort: Effort, seed: int, without: int | None = None
) -> tuple[Sample, Terms]:
    parts: list[Terms] = []

    def recorded(z: Tensor) -> Tensor:
        parts.append(likelihood(z, torch.float32))
        return _total(parts[-1], without)

    proposal = adapt(lambda z: _total(likelihood(z, torch.float32), without), mode, likelihood.curved, seed)
    sample = integrate(recorded, proposal, effort, seed + 50)
    return sample, Terms(**{name: torch.cat([getattr(own, name) for own in parts]) for name in vars(parts[0])})
