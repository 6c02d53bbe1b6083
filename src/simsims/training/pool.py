"""Draw any number of new surveys from the encoded light curves of a few simulated ones.

A network that sees a survey twice learns its noise, and light curves are most of a survey's cost. The encoder's summary
of one is

    summary = (grey, A_V, E(B-V)) + slopes . (zero points, mean shape) + error,

and only the error needs the light curve. A pool keeps the errors. A new survey has parameters and latents of its own,
and each of its supernovae takes the error of a light curve of that supernova with nearly the same dust and brightness.

This cannot follow a selection, which depends on the error, nor priors that hide supernovae altogether, whose errors are
as large as their latents. Validation never uses it.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from simsims.networks.compressor import Compressor
from simsims.networks.encoder import ESTIMATES, SCORES
from simsims.simulation.latents import LatentSampler
from simsims.simulation.parameter_draws import ParameterDraws, Seed, draw_parameters
from simsims.simulation.problem import Problem
from simsims.simulation.simulator import Given, LightCurves, Simulator

RUNS = (64, 8)  # of light curves with like dimming, which are sorted by law; and of those, by grey offset
BLOCK = 12  # supernovae that are drawn at once
SMALLEST = 512  # surveys in a pool
HIDDEN_DUST, HIDDEN_GREY, MOST_HIDDEN = 12.0, 5.0, 0.002  # mag, mag, and the share of light curves beyond either


@dataclass(frozen=True)
class Pool:
    errors: Tensor  # (supernovae, surveys, summary), in the order of `_ranking`
    slopes: Tensor  # (supernovae, shared, summary)

    @classmethod
    def simulate(cls, simulator: Simulator, compressor: Compressor, parameters: ParameterDraws, seed: Seed) -> "Pool":
        givens = simulator.givens(parameters, seed)

        def reduce(index: int, curves: LightCurves) -> tuple[Tensor, Tensor]:
            latents = torch.stack([curves.grey, curves.a_v, curves.r_v])
            errors, shared = compressor(index, curves.flux), _shared(givens(index))
            errors[:, ESTIMATES] -= _estimated(latents)
            centred = (shared - shared.mean(0)).double()
            gram = centred.T @ centred + 1e-9 * torch.eye(shared.shape[1], device=shared.device)
            slopes = torch.linalg.solve(gram, centred.T @ errors.double()).float()
            slopes[:, ESTIMATES.stop : SCORES.start] = 0  # a covariance must stay one
            return errors.addmm_(shared, slopes, alpha=-1)[_ranking(latents)], slopes

        return cls(*map(torch.stack, zip(*simulator.map_supernovae(parameters, seed, reduce), strict=True)))

    def draw(self, simulator: Simulator, parameters: ParameterDraws, seed: Seed) -> Tensor:
        """The summaries (supernovae, surveys, summary) of as many surveys as the pool has."""
        givens, found = simulator.givens(parameters, seed), torch.empty_like(self.errors)
        surveys = found.shape[1]
        for start in range(0, len(found), BLOCK):
            block = slice(start, start + BLOCK)
            given, own = [givens(index) for index in range(len(found))[block]], found[block]
            latents = torch.stack([each.latents for each in given], 1)
            places = torch.arange(len(given) * surveys, device=own.device).view(-1, surveys)
            source = torch.empty_like(places).scatter_(1, _ranking(latents), places)
            torch.index_select(self.errors[block].flatten(0, 1), 0, source.flatten(), out=own.flatten(0, 1))
            own[..., ESTIMATES] += _estimated(latents)
            own.baddbmm_(torch.stack([_shared(each) for each in given]), self.slopes[block])
        return found


def can_pool(problem: Problem) -> bool:
    if problem.selects:
        return False
    sampler, generator = LatentSampler(problem, torch.device("cpu")), torch.Generator().manual_seed(0)
    grey, a_v, r_v = sampler.draw(draw_parameters(problem, SMALLEST, 0), np.arange(SMALLEST), generator).values
    return bool(((a_v + a_v / r_v > HIDDEN_DUST) | (grey.abs() > HIDDEN_GREY)).float().mean() <= MOST_HIDDEN)


def pool_size(wanted: int) -> int:
    return max(SMALLEST, -(-wanted // RUNS[0]) * RUNS[0])


def pool_bytes(problem: Problem) -> int:
    """For each survey."""
    return 4 * len(problem.survey) * (SCORES.start + sum(map(len, problem.directions.values())))


def _estimated(latents: Tensor) -> Tensor:
    grey, a_v, r_v = latents
    return torch.stack([grey, a_v, a_v / r_v], -1)


def _shared(given: Given) -> Tensor:
    stated = [own for own in (given.zero_points, given.mean_shape) if own is not None]
    return stated[0] if len(stated) == 1 else torch.cat([given.latents.T[:, :0], *stated], 1)


def _ranking(latents: Tensor) -> Tensor:
    """An order of the latents (3, ..., surveys), in which two batches have nearly the same ones in each place."""
    grey, a_v, r_v = latents
    order = _argsort(a_v + a_v / r_v)
    for values, run in zip((r_v, grey), RUNS, strict=True):
        order = order.view(-1, run).gather(1, _argsort(values.gather(-1, order).view(-1, run))).view_as(order)
    return order


def _argsort(values: Tensor) -> Tensor:
    """Along the last dimension. On a CPU, numpy's is several times faster."""
    return torch.from_numpy(values.numpy().argsort()) if values.is_cpu else values.argsort()
