"""The likelihood of a whole survey under one model, as a function of everything that its supernovae share.

Each shared parameter is written as a standard normal z, through value = prior.value(Phi(z)), so that

    evidence = int L(z) Normal(z; 0, 1) dz.

z holds the model's single parameters, then the elements of its vectors, then the calibration errors. The last two
kinds shift magnitudes linearly, so their posterior is nearly normal given the first.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy.special import ndtr
from torch import Tensor

from simsims.likelihood import latent_integral
from simsims.likelihood.host_cells import HostCells
from simsims.likelihood.latent_integral import COARSE, Conditions, Resolution, choose, pick
from simsims.likelihood.marginal import GivenShared, Marginal
from simsims.population.hosts import Hosts
from simsims.simulation.problem import Problem

CHUNK = 2_000_000  # numbers in the largest tensor computed at once: more leave the cache, fewer cost more calls
EDGE = 6.0  # of z; the prior beyond it is 1e-9


@dataclass(frozen=True)
class Terms:
    total: Tensor  # (batch,): log L
    without_each: Tensor  # (batch, supernovae): log L with one supernova left out
    by_location: Tensor  # (batch, locations): log L P(location)


@dataclass(frozen=True)
class LatentDraws:
    """One posterior draw for each of (batch, supernovae)."""

    latents: Tensor  # (batch, supernovae, 3): grey offset, A_V and R_V
    variant: Tensor
    shared: Tensor  # (batch, supernovae, all of the problem's directions)
    log_weight: Tensor


class ModelLikelihood:
    """Model number `index` of the problem, for one survey's `marginal` (supernovae, variants, ...)."""

    def __init__(self, problem: Problem, index: int, marginal: Marginal, resolution: Resolution = COARSE) -> None:
        self.problem, self.resolution = problem, resolution
        self.layout, self.distributions = problem.layouts[index], problem.distributions[index]
        properties = {name: torch.tensor(values) for name, values in problem.properties.items()}
        error = torch.tensor(problem.mass_errors) if problem.effects.mass_uncertainty else None
        self.cells = HostCells(self.layout, properties, error, resolution)
        columns = {name: own for name, own in self.layout.columns.items() if name not in self.layout.locations}
        self.names = sorted(columns, key=lambda name: columns[name].vector is not None)
        self.curved = sum(own.vector is None for own in columns.values())
        self.calibration = torch.tensor(problem.calibration.factor)
        self.size = len(self.names) + self.calibration.shape[1]
        targets = {part.target for part in self.layout.model.shifts} | {"bands"}
        self.spans = {target: span for target, span in problem.directions.items() if target in targets}
        self.directions = [place for span in self.spans.values() for place in span]
        self.marginal = marginal.with_directions(self.directions)
        # A Python population is always shown the whole sample.
        runs = [(slice(None), self.marginal)] if self.layout.model.population else self.marginal.without_absent()
        self._runs = [(run, GivenShared(own)) for run, own in runs]
        self._kinds, self._kind_of = self._distinct_dust_laws()
        self.chunk = max(1, CHUNK // self._numbers_per_point())

    @cached_property
    def given(self) -> GivenShared:
        return GivenShared(self.marginal)

    def values(self, z: Tensor) -> Tensor:
        """The layout's columns (batch, columns), with zero for the locations."""
        point = z[:, : len(self.names)].detach().clamp(-EDGE, EDGE).numpy()
        steps = np.array([0, -1e-4, 1e-4] if z.requires_grad else [0])[:, None]
        found = np.zeros((len(steps), len(z), len(self.layout.columns)))
        places = [list(self.layout.columns).index(name) for name in self.names]
        for place, name, column in zip(places, self.names, point.T, strict=True):
            found[..., place] = self.layout.columns[name].prior.value(ndtr(column + steps))
        values = torch.tensor(found[0])
        if z.requires_grad:  # the priors are numpy's, so their slope is attached by hand
            change = (z - z.detach())[:, : len(places)] * torch.tensor((found[2] - found[1])[:, places] / 2e-4)
            values = values.index_add(1, torch.tensor(places, dtype=torch.long), change)
        return values

    def zero_points(self, z: Tensor) -> Tensor:
        """Magnitudes (batch, bands) by which the photometry is too faint."""
        return z[:, len(self.names) :] @ self.calibration.T

    def __call__(self, z: Tensor, dtype: torch.dtype = torch.float64) -> Terms:
        """At the points z (batch, size). float32 is three times faster, and adds noise of about 0.01."""
        parts = []
        for free, zero_points in zip(
            *(own.split(self.chunk) for own in (self.values(z), self.zero_points(z))), strict=True
        ):
            each = self.cells.combine(self._in_cells(free, zero_points, dtype))
            by_location = each.sum(-1) + self.cells.log_prior
            without_each = by_location[..., None] - each
            without_each = without_each.logsumexp(1) if each.shape[1] > 1 else without_each[:, 0]
            parts.append((by_location.logsumexp(1), without_each, by_location))
        return Terms(*(torch.cat(column) for column in zip(*parts, strict=True)))

    def draw_latents(self, z: Tensor, uniform: Tensor) -> LatentDraws:
        """Given the points z, by inverting distributions at `uniform` (6, batch, supernovae)."""
        free, zero_points, cells = self.values(z), self.zero_points(z), self.cells
        cell = torch.zeros(uniform.shape[1:], dtype=torch.long)
        if len(cells) > 1:
            in_cells = self._in_cells(free, zero_points, torch.float32)
            location = choose((cells.combine(in_cells).sum(-1) + cells.log_prior).T, uniform[3, :, 0])
            cell = choose((in_cells + cells.weight[location].log()).transpose(0, 1), uniform[4])
        conditions, shared = self._conditions(free, zero_points, cells.hosts.map(lambda own: own.gather(0, cell)))
        given, variant = self.given(shared), torch.zeros_like(cell)
        if len(given.constant) > 1:
            weights = self._r_v_weights(conditions)
            variants = [given[index : index + 1] for index in range(len(given.constant))]
            each = [
                latent_integral.log_likelihood(own, conditions, self.resolution, torch.float32, weights)
                for own in variants
            ]
            variant = choose(torch.stack(each), uniform[5])
            rows = torch.arange(len(z))[:, None], torch.arange(cell.shape[1])
            given = Marginal(
                *(own.expand(-1, len(z), *own.shape[2:])[None, variant, *rows] for own in vars(given).values())
            )
        latents, log_weight = latent_integral.draw_latents(given[0], conditions, uniform[:3])
        everything = z.new_zeros(*cell.shape, sum(map(len, self.problem.directions.values())))
        if shared is not None:
            everything[..., self.directions] = shared
        return LatentDraws(latents.movedim(0, -1), variant, everything, log_weight)

    def _in_cells(self, free: Tensor, zero_points: Tensor, dtype: torch.dtype) -> Tensor:
        """Each supernova's log likelihood in each of its host's cells: (batch, cells, supernovae)."""
        batch, cells = len(free), len(self.cells)
        hosts = self.cells.hosts.map(lambda own: own.expand(batch, -1, -1).flatten(0, 1))
        conditions, shared = self._conditions(
            free.repeat_interleave(cells, 0), zero_points.repeat_interleave(cells, 0), hosts
        )
        weights, found = self._r_v_weights(conditions, dtype), free.new_empty(hosts.high.shape)
        for run, given in self._runs:
            marginal = given(None if shared is None else shared[:, run], dtype)
            own = None if weights is None else pick(weights, run)
            found[:, run] = latent_integral.log_likelihood(marginal, conditions.of(run), self.resolution, dtype, own)
        return found.nan_to_num(-1e8, neginf=-1e8).view(batch, cells, -1)

    def _conditions(self, free: Tensor, zero_points: Tensor, hosts: Hosts) -> tuple[Conditions, Tensor | None]:
        """The population, and the shared directions (batch, supernovae, D)."""
        values = self.layout.values(free, hosts, vectors=True)
        shifts = self.layout.shifts(values, hosts, ("grey", *self.spans)) | {"bands": zero_points[:, None]}
        scalars = {name: own for name, own in values.items() if own.dim() == 2}
        parts = [
            (shifts[target][..., None] if target == "theta" else shifts[target]).expand(*hosts.high.shape, len(span))
            for target, span in self.spans.items()
        ]
        return Conditions(self.distributions, scalars, hosts, shifts.get("grey", 0.0)), torch.cat(
            parts, -1
        ) if parts else None

    def _r_v_weights(self, conditions: Conditions, dtype: torch.dtype | None = None) -> Tensor | None:
        """With `dtype`, the batch runs through the cells in order, and supernovae of one kind share the work."""
        if self.distributions["r_v"].single_value(conditions.parameters, conditions.hosts) is not None:
            return None
        if dtype is None or self._kinds is None:
            return latent_integral.r_v_weights(conditions, self.resolution.r_v_summed)
        weights = latent_integral.r_v_weights(conditions.of(self._kinds), self.resolution.r_v_summed).to(dtype)
        return weights if weights.shape[-1] == 1 else weights @ self._kind_of.to(dtype)

    def _distinct_dust_laws(self) -> tuple[Tensor | None, Tensor]:
        """One supernova for each distribution of R_V that there can be, and who has which: (kinds, supernovae)."""
        z = torch.randn(3, self.size, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
        hosts = self.cells.hosts.map(lambda own: own.repeat(len(z), 1))
        z = z.repeat_interleave(len(self.cells), 0)
        weights = self._r_v_weights(self._conditions(self.values(z), self.zero_points(z), hosts)[0])
        if weights is None or self.layout.model.population:  # a Python population is always shown the whole sample
            return None, z
        columns = weights.expand(-1, *hosts.high.shape).flatten(0, 1).numpy().round(12)
        _, first, kind = np.unique(columns, axis=1, return_index=True, return_inverse=True)
        if len(first) > 8:
            return None, z
        return torch.tensor(first), torch.nn.functional.one_hot(torch.tensor(kind.ravel())).T

    def _numbers_per_point(self) -> int:
        grey, dust = (self.distributions[latent].closed_form for latent in ("grey", "a_v"))
        inner = 1 if grey and dust else self.resolution.a_v * (1 if grey else self.resolution.grey)
        one_law = self.layout.model.priors.get("sigma_R") == 0 and not self.layout.model.population
        nodes = 4 * inner if one_law else max(self.resolution.r_v_summed, 2 * self.resolution.r_v_computed * inner)
        widest = max(nodes, 2 * self.marginal.linear.shape[-1])
        terms = max(own.plain.constant.numel() for _, own in self._runs)
        return max(terms * len(self.cells) * widest, 2 * len(self.cells.log_prior) * len(self.marginal.constant))
