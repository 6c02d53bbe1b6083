"""The forward model: population parameters, then each supernova's latents, then noisy fluxes.

    flux = model(theta, e, grey, A_V, R_V, offset) 10^(-0.4 zero point) + noise, with the scatter

Supernovae are independent given what they share, so a batch is simulated one supernova at a time, each from a
random stream of its own. Up to GROUP surveys of a batch share each supernova's peak-time offset, which turns the
light curve into matrix products; every single survey is still an exact draw from the prior.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from simsims.errors import SimsimsError
from simsims.parallel import parallel_map
from simsims.physics.dust import dust_coefficients
from simsims.physics.light_curve import GREY
from simsims.simulation.latents import LatentSampler
from simsims.simulation.noise import ScatterDraws
from simsims.simulation.parameter_draws import ParameterDraws, Seed, draw_parameters, seed_sequence
from simsims.simulation.problem import Problem
from simsims.survey.survey import LOG_FLUX_PER_MAG, ZERO_POINT

GROUP = 128
# No two share a random number.
STREAMS = {"train": 1, "validation": 2, "compressor": 3, "misfit": 4, "mock": 5, "near": 6, "pool": 7}
SELECTION_ROUNDS = 500
Reduced = TypeVar("Reduced")


@dataclass(frozen=True)
class Given:
    """What the population and the calibration fix of one supernova in each survey of a batch."""

    latents: Tensor  # (3, surveys): grey offset, A_V and R_V
    mean_shape: Tensor | None = None  # (surveys, 1 + residuals): the mean of theta and e
    zero_points: Tensor | None = None  # (surveys, calibrated bands), mag


@dataclass(frozen=True)
class LightCurves:
    """One supernova in each survey of a batch. Latents are (surveys,)."""

    flux: Tensor  # (surveys, observations), FLUXCAL, with noise
    grey: Tensor  # mag, including the effect of the peculiar velocity
    a_v: Tensor
    r_v: Tensor
    theta: Tensor
    offset: Tensor  # rest-frame days


class Simulator:
    """Simulates surveys with the design of `problem.survey`, in float32 on `device`.

    `reddening` gives the fitted E(B-V) of a supernova's fluxes (surveys, n). With it, the problem's cut is made.
    """

    def __init__(
        self,
        problem: Problem,
        device: torch.device | str = "cpu",
        reddening: Callable[[int, Tensor], Tensor] | None = None,
    ) -> None:
        self.problem, self.device, self.reddening = problem, torch.device(device), reddening
        self.selects = problem.effects.magnitude_limit is not None or reddening is not None
        self.latents = LatentSampler(problem, self.device)
        self.light_curves = [copy.deepcopy(model).to(torch.float32).to(self.device) for model in problem.light_curves]
        self.calibrated_bands = [
            torch.tensor(problem.calibrated_bands(index).T).to(model.flux_err)
            for index, model in enumerate(self.light_curves)
        ]
        self.noise = [
            ScatterDraws(problem.scatter[sn.sample], sn, self.device) if problem.scatter else None
            for sn in problem.survey.supernovae
        ]

    def generator(self, seed: Seed, *stream: int) -> torch.Generator:
        state = seed_sequence(seed, *stream).generate_state(1, np.uint64)
        return torch.Generator(self.device).manual_seed(int(state[0]))

    def draw_parameters(
        self, surveys: int, seed: Seed, model: str | None = None, fixed: Mapping[str, float] | None = None
    ) -> ParameterDraws:
        """From all models in equal shares, or from `model` alone with some of its parameters `fixed`."""
        return draw_parameters(self.problem, surveys, seed, model, fixed)

    def simulate(self, surveys: int, seed: Seed) -> tuple[ParameterDraws, Tensor]:
        """Draw from the prior. The fluxes are (surveys, observations), one supernova after another."""
        parameters = self.draw_parameters(surveys, seed)
        return parameters, torch.cat(self.map_supernovae(parameters, seed, lambda _, curves: curves.flux.T)).T

    def map_supernovae(
        self,
        parameters: ParameterDraws,
        seed: Seed,
        reduce: Callable[[int, LightCurves], Reduced],
        group: int = GROUP,
    ) -> list[Reduced]:
        """Simulate each supernova and keep only `reduce(its index, its light curves)`, which bounds the memory.

        `group=1` gives every survey offsets of its own.
        """
        givens = self.givens(parameters, seed)

        def simulate_one(index: int) -> Reduced:
            generator = self.generator(seed, 2, index)
            curves = self.observe(index, givens(index), generator, group)
            if self.selects:
                self._redraw_unselected(index, curves, parameters, generator)
            return reduce(index, curves)

        return parallel_map(simulate_one, range(len(self.light_curves)))

    def givens(self, parameters: ParameterDraws, seed: Seed) -> Callable[[int], Given]:
        """Draw the latents of a batch, and return them by supernova."""
        latents = self.latents.draw(parameters, np.arange(len(parameters.model)), self.generator(seed, 1))
        zero_points, size = self._zero_points(parameters.zero_points), 1 + self.problem.sed.residuals
        return lambda index: Given(latents.values[..., index], latents.mean_shape(index, size), zero_points)

    def observe(
        self,
        index: int,
        given: Given,
        generator: torch.Generator,
        group: int = GROUP,
        offsets: tuple[float, float] | None = None,
    ) -> LightCurves:
        """Noisy light curves of supernova `index`.

        The other latents come from their priors, or the peak-time offset from the range `offsets`.
        """
        model, latents, surveys = self.light_curves[index], given.latents, given.latents.shape[1]
        size = min(group, surveys)
        groups = -(-surveys // size)

        def grouped(rows: Tensor) -> Tensor:
            return torch.nn.functional.pad(rows, (0, groups * size - surveys), value=1.0).reshape(-1, groups, size)

        grey, a_v, r_v = grouped(latents)
        values = latents.new_empty(groups, model.size, size).normal_(generator=generator)
        values[:, 0], values[:, GREY], values[:, GREY + 1 :] = 1, grey, dust_coefficients(a_v, r_v, dim=1)
        if noise := self.noise[index]:
            scatter_scale, residual_scale = noise.scales((groups, 1, size), generator)
            values[:, 2:GREY] *= residual_scale
        if given.mean_shape is not None:
            values[:, 1:GREY] += grouped(given.mean_shape.T).transpose(0, 1)
        limit = self.problem.effects.time_offset
        offset = latents.new_empty(groups).uniform_(*(offsets or (-limit, limit)), generator=generator)
        flux = model.grouped_flux(values, offset) if size > 1 else model(values[..., 0], offset)
        if given.zero_points is not None:
            by_band = (-LOG_FLUX_PER_MAG * given.zero_points @ self.calibrated_bands[index]).exp()
            flux[:surveys] *= by_band.T[model.band].T
        if noise:
            flux = noise.observe(
                flux[:surveys], scatter_scale.flatten()[:surveys], generator, paired=group == GROUP and not self.selects
            )
        else:
            flux = flux.addcmul_(flux.new_empty(flux.shape[::-1]).normal_(generator=generator).T, model.flux_err)
            flux = flux[:surveys]
        theta = values[:, 1].flatten()[:surveys]
        return LightCurves(flux, latents[0], latents[1], latents[2], theta, offset.repeat_interleave(size)[:surveys])

    def _zero_points(self, values: np.ndarray) -> Tensor | None:
        return torch.tensor(values, dtype=torch.float32, device=self.device) if values.size else None

    def selected(self, index: int, flux: Tensor) -> Tensor:
        """Which of a supernova's light curves (surveys, n) pass the survey's cuts."""
        selected, limit = flux.new_ones(len(flux), dtype=torch.bool), self.problem.effects.magnitude_limit
        if limit is not None:
            selected &= flux.amax(1) >= 10 ** (-0.4 * (limit - ZERO_POINT))
        if self.reddening and self.problem.reddening_cut is not None:
            selected &= self.reddening(index, flux) <= self.problem.reddening_cut
        return selected

    def _redraw_unselected(
        self, index: int, curves: LightCurves, parameters: ParameterDraws, generator: torch.Generator
    ) -> None:
        """Rejection sampling, in place: every supernova of the design passed the cuts, so its simulations do too."""
        missing = torch.nonzero(~self.selected(index, curves.flux))[:, 0]
        for attempt in range(SELECTION_ROUNDS):
            if not len(missing):
                return
            tries = max(1, min(4 << min(attempt, 12), 8192 // len(missing)))
            rows = missing.repeat(tries).cpu().numpy()
            latents = self.latents.draw(parameters, rows, generator, only=index)
            shape = latents.mean_shape(0, 1 + self.problem.sed.residuals)
            given = Given(latents.values[..., 0], shape, self._zero_points(parameters.zero_points[rows]))
            # Tries of one survey must not share an offset, or the first to pass would not be a fair draw.
            again = self.observe(index, given, generator, group=min(len(missing), GROUP))
            detected, first = self.selected(index, again.flux).view(tries, -1).max(0)
            chosen = (first * len(missing) + torch.arange(len(missing), device=self.device))[detected]
            for name, values in vars(curves).items():
                values[missing[detected]] = getattr(again, name)[chosen]
            missing = missing[~detected]
        if len(missing):
            limit, name = self.problem.effects.magnitude_limit, self.problem.survey.names[index]
            cut = (
                "data.max_reddening is too low" if limit is None else f"effects.magnitude_limit={limit:g} is too bright"
            )
            raise SimsimsError(
                f"{cut} for {name}: under some parameters its simulations almost never pass. Loosen the cut, or put "
                "the supernova in data.exclude."
            )
