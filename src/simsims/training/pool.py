"""Draw any number of new surveys from the encoded light curves of a few simulated ones.

A network that sees a survey twice learns its noise, and light curves are most of a survey's cost. The encoder's summary
of one is

    summary = (grey, A_V, E(B-V)) + slopes . (zero points, mean shape) + error,

and only the error needs the light curve. A pool keeps the errors. A new survey has parameters and latents of its own,
and each of its supernovae takes the error of a light curve of that supernova with nearly the same dust and brightness.

This cannot follow a selection, which depends on the error, nor priors that hide supernovae altogether, whose errors are
as large as their latents. Validation never uses it.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from simsims.networks.compressor import Compressor
from simsims.networks.encoder import COVARIANCE, ESTIMATES, SCORES
from simsims.simulation.latents import LatentSampler
from simsims.simulation.parameter_draws import ParameterDraws, Seed, draw_parameters
from simsims.simulation.problem import Problem
from simsims.simulation.simulator import Given, LightCurves, Simulator

FEWEST_LEVELS = 64  # of dimming. Each is sorted by law, and its runs of like law by grey offset
LARGEST_LEVEL = 64  # light curves; a power of two
BLOCK = 12  # supernovae that are drawn at once
PAIRS = 256  # of light curves that measure the slopes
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
            errors, given = compressor(index, curves.flux), givens(index)
            errors[:, ESTIMATES] -= _estimated(latents)
            slopes = _slopes(simulator, compressor, index, given, seed)
            return errors.addmm_(_shared(given), slopes, alpha=-1)[_ranking(latents)], slopes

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
    return max(SMALLEST, -(-wanted // LARGEST_LEVEL) * LARGEST_LEVEL)


def pool_bytes(problem: Problem) -> int:
    """For each survey."""
    return 4 * len(problem.survey) * (SCORES.start + sum(map(len, problem.directions.values())))


def _slopes(simulator: Simulator, compressor: Compressor, index: int, given: Given, seed: Seed) -> Tensor:
    """(shared, summary), from pairs of light curves that differ in the shared values alone.

    A regression on unpaired ones would carry the large errors of the dustiest into every survey that is drawn.
    """
    size = _shared(given).square().mean(0).sqrt()
    if not len(size):
        return size.new_zeros(0, SCORES.start)
    latents = given.latents[:, : max(PAIRS, 4 * len(size))]
    probe = size * size.new_empty(latents.shape[1], len(size)).normal_(generator=simulator.generator(seed, 3, index))
    shapes = 0 if given.mean_shape is None else given.mean_shape.shape[1]

    def observed(values: Tensor) -> Tensor:
        shape, zero_points = (own if own.shape[1] else None for own in values.tensor_split([shapes], 1))
        return simulator.observe(index, Given(latents, shape, zero_points), simulator.generator(seed, 4, index)).flux

    up, down = compressor(index, torch.cat([observed(probe), observed(-probe)])).double().chunk(2)

    def regressed(columns: slice, weight: Tensor) -> Tensor:
        weighted = probe.T * weight
        gram = weighted @ probe.double() + 1e-12 * torch.eye(len(size), device=size.device)
        return torch.linalg.solve(gram, weighted @ (up - down)[:, columns] / 2)

    # A slope matters most where the estimates are precise. Scores are summed, so there all count alike.
    precision = 1 / (up + down)[:, COVARIANCE.stop - 1].clamp(min=1e-6)
    slopes = torch.zeros_like(up[: len(size)])
    slopes[:, ESTIMATES] = regressed(ESTIMATES, precision)
    slopes[:, SCORES] = regressed(SCORES, torch.ones_like(precision))
    return slopes.float()


def _estimated(latents: Tensor) -> Tensor:
    grey, a_v, r_v = latents
    return torch.stack([grey, a_v, a_v / r_v], -1)


def _shared(given: Given) -> Tensor:
    stated = [own for own in (given.mean_shape, given.zero_points) if own is not None]
    return stated[0] if len(stated) == 1 else torch.cat([given.latents.T[:, :0], *stated], 1)


def _ranking(latents: Tensor) -> Tensor:
    """An order of the latents (3, ..., surveys), in which two batches have nearly the same ones in each place."""
    grey, a_v, r_v = latents
    order = _argsort(a_v + a_v / r_v)
    level = min(LARGEST_LEVEL, 2 ** int(math.log2(order.shape[-1] // FEWEST_LEVELS)))  # divides any pool's size
    for values, run in ((r_v, level), (grey, 2 ** math.ceil(math.log2(level) / 2))):
        order = order.view(-1, run).gather(1, _argsort(values.gather(-1, order).view(-1, run))).view_as(order)
    return order


def _argsort(values: Tensor) -> Tensor:
    """Along the last dimension. On a CPU, numpy's is several times faster."""
    return torch.from_numpy(values.numpy().argsort()) if values.is_cpu else values.argsort()
