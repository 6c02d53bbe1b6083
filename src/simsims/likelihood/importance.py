"""Check Laplace's method by importance sampling.

For each model, all latents of each supernova are drawn from the approximate posterior and weighted by the exact
over the linearised likelihood. The product over supernovae of the mean weights corrects the evidence, to first
order in the approximation's error. The models use the same random numbers, so most of the noise cancels in a
Bayes factor.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import special
from torch import Tensor

from simsims.likelihood.closed_form import GreyDustLikelihood, r_v_nodes, r_v_weights
from simsims.likelihood.laplace import KEPT, Linearisation, Marginal
from simsims.likelihood.survey_fits import SurveyFits
from simsims.parallel import parallel_map
from simsims.physics.dust import dust_coefficients
from simsims.simulation.models import HOST_CLASSES, PARAMETER_RANGES, Model
from simsims.simulation.problem import Problem

BLOCKS = 8  # for the jackknife


@dataclass(frozen=True)
class ImportanceCheck:
    correction: NDArray[np.float64]  # (models,): add it to the log evidence
    jackknife: NDArray[np.float64]  # (BLOCKS, models): the correction with one block of draws left out
    efficiency: NDArray[np.float64]  # (models, supernovae): effective draws over draws


def importance_check(
    problem: Problem, fits: SurveyFits, samples: Sequence[Mapping[str, NDArray[np.float64]]], draws: int, seed: int = 0
) -> ImportanceCheck:
    """Check the observed survey's `fits`, given `draws` or more posterior `samples` for each model."""
    draws -= draws % BLOCKS
    nodes = r_v_nodes(64)
    populations = [
        {host: _population(model, own, host, draws, nodes) for host in HOST_CLASSES}
        for model, own in zip(problem.models, samples, strict=True)
    ]
    light_curves = problem.light_curves

    def weigh(index: int) -> Tensor:
        supernova, model = problem.survey.supernovae[index], light_curves[index]
        flux = torch.tensor(supernova.flux)[None]
        linear = Linearisation(model, flux, fits.values[:1, index], fits.offset[:1, index], problem.effects.time_offset)
        random = np.random.default_rng([seed, index])
        uniform = torch.tensor(random.uniform(1e-9, 1 - 1e-9, (3, draws)))
        normal = torch.tensor(random.normal(size=(draws, model.size - KEPT)))
        host, scatter = HOST_CLASSES[supernova.high_mass], float(problem.distance_scatter[index])
        kept = [_draw_grey_and_dust(linear.marginal, population[host], scatter, uniform) for population in populations]
        return torch.stack([linear.log_weights(own, normal) for own in kept])

    log_weights = torch.stack(parallel_map(weigh, range(len(light_curves))), 1).nan_to_num(-1e3, neginf=-1e3).numpy()
    blocks = special.logsumexp(log_weights.reshape(*log_weights.shape[:2], BLOCKS, -1), -1) - np.log(draws / BLOCKS)
    total = special.logsumexp(blocks, -1) - np.log(BLOCKS)
    partial = [special.logsumexp(np.delete(blocks, block, -1), -1) - np.log(BLOCKS - 1) for block in range(BLOCKS)]
    efficiency = np.exp(2 * total + np.log(draws) - special.logsumexp(2 * log_weights, -1))
    return ImportanceCheck(total.sum(1), np.sum(partial, 2), efficiency)


def _population(
    model: Model, samples: Mapping[str, NDArray[np.float64]], host: str, draws: int, nodes: Tensor
) -> dict[str, Tensor]:
    """One host class's parameters (draws, 1), with R_V nodes and their log weights where R_V has a spread."""
    population = {}
    for kind in PARAMETER_RANGES:
        name = model.parameter_name(kind, host)
        values = samples[name][:draws] if name in samples else np.full(draws, model.priors[kind])
        population[kind] = torch.tensor(values, dtype=torch.float64)[:, None]
    population["dM"] = population["dM"] * (host == "high")
    if population["sigma_R"].any():
        population["nodes"] = nodes
        population["log_weights"] = r_v_weights(nodes, population["mu_R"][:, 0], population["sigma_R"][:, 0]).log()
    return population


def _draw_grey_and_dust(
    marginal: Marginal, population: Mapping[str, Tensor], scatter: float, uniform: Tensor
) -> Tensor:
    """Draw v (draws, 7) from the linearised posterior, by inverting distributions at `uniform` (3, draws)."""
    mean, variance, tau = population["dM"], population["sigma_0"] ** 2 + scatter**2, population["tau_A"]
    r_v = population["mu_R"][:, 0]
    if "nodes" in population:
        at_nodes = GreyDustLikelihood.at(marginal, population["nodes"]).log_integral(mean, variance, tau)
        cumulative = (at_nodes + population["log_weights"]).softmax(1).cumsum(1)
        r_v = population["nodes"][(cumulative[:, :-1] < uniform[0, :, None]).sum(1)]
    likelihood = GreyDustLikelihood.at(marginal, r_v)
    mean, variance, tau = mean.T, variance.T, tau.T
    _, linear, precision = likelihood.over_grey(mean, variance)
    centre = (linear - 1 / tau) / precision.sqrt()
    tail = special.ndtri_exp((torch.special.log_ndtr(centre) + uniform[1].log()).numpy())
    a_v = (centre - torch.tensor(tail)) / precision.sqrt()
    spread = variance / (1 + variance * likelihood.grey_grey)
    grey = mean + spread * (likelihood.grey - likelihood.grey_grey * mean - likelihood.grey_dust * a_v)
    grey = grey + spread.sqrt() * torch.special.ndtri(uniform[2])
    return torch.cat([grey.T, dust_coefficients(a_v[0], r_v)], 1)
