"""One model's evidence and posterior, on an adaptive grid over its population parameters.

Each host class has a table of its supernovae's summed log likelihood over (dM, sigma_0, tau_A, mu_R, sigma_R).
A parameter that belongs to one class alone is summed within that class's table, so a split adds no dimension.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from simsims.likelihood.axes import LAYOUTS, Axis
from simsims.likelihood.closed_form import GreyDustLikelihood, r_v_nodes, r_v_weights
from simsims.likelihood.laplace import Marginal
from simsims.simulation.models import HOST_CLASSES, Model
from simsims.simulation.problem import Problem

KINDS = tuple(LAYOUTS)
MAX_PASSES = 25
HOPELESS = 50.0  # log evidence below the best model's
CHUNK = 600_000  # table entries computed at once, to stay inside the processor's cache


class PosteriorGrid:
    """The posterior of `model` for one survey's `marginal` (supernovae, ...), on the given axes."""

    def __init__(
        self, problem: Problem, model: Model, marginal: Marginal, axes: Mapping[str, Axis], fine: bool = False
    ) -> None:
        self.problem, self.model, self.marginal, self.axes = problem, model, marginal, dict(axes)
        self.r_v = r_v_nodes(192 if fine else 80)
        self.settled = False
        high = torch.tensor([supernova.high_mass for supernova in problem.survey.supernovae])
        self.members = {"low": torch.nonzero(~high)[:, 0], "high": torch.nonzero(high)[:, 0]}
        self._own = [dim for dim, kind in enumerate(KINDS) if kind == "dM" or kind in model.split]
        joint = self._log_weights("high", [dim for dim in range(len(KINDS)) if dim not in self._own])
        self._conditional = {}
        for host in HOST_CLASSES:
            table = self._log_weights(host, self._own).expand(*map(len, self._nodes(host))).clone()
            for _, offset, rest in self._log_likelihoods(host):
                table += offset.sum(0) + rest.sum(0)
            summed = table.logsumexp(self._own, keepdim=True)
            self._conditional[host], joint = table - summed, joint + summed
        self.log_evidence = float(joint.flatten().logsumexp(0))
        self._shared = joint - self.log_evidence

    def marginals(self) -> dict[str, NDArray[np.float64]]:
        """The posterior mass at each node of each axis."""
        masses = {}
        for host in HOST_CLASSES:
            posterior = (self._shared + self._conditional[host]).exp()
            for dim, name in self._free(host):
                masses[name] = posterior.sum([other for other in range(len(KINDS)) if other != dim]).numpy()
        return {name: masses[name] for name in self.axes}

    def moments(self) -> dict[str, dict[str, float]]:
        """Each parameter's posterior mean and standard deviation."""
        moments = {}
        for name, mass in self.marginals().items():
            values = self.axes[name].values
            mean = float(mass @ values)
            moments[name] = {"mean": mean, "std": float(np.sqrt(mass @ (values - mean) ** 2))}
        return moments

    def sample(self, count: int, random: np.random.Generator) -> dict[str, NDArray[np.float64]]:
        """Equally weighted posterior samples, spread inside the grid's cells."""
        mass = self._shared.exp().flatten().numpy()
        shared = random.choice(len(mass), count, p=mass / mass.sum())
        cells = dict(enumerate(np.unravel_index(shared, self._shared.shape)))
        samples, marginals = {}, self.marginals()
        for host in HOST_CLASSES:
            table = self._conditional[host].movedim(self._own, list(range(-len(self._own), 0)))
            own_shape = table.shape[-len(self._own) :]
            cumulative = table.reshape(len(mass), -1).exp().cumsum(1).numpy()
            # Adding the row number makes one increasing sequence of all rows, for a single search.
            ladder = (cumulative / cumulative[:, -1:] + np.arange(len(mass))[:, None]).ravel()
            own = np.searchsorted(ladder, shared + random.uniform(1e-9, 1 - 1e-9, count)) % cumulative.shape[1]
            cells |= dict(zip(self._own, np.unravel_index(own, own_shape), strict=True))
            for dim, name in self._free(host):
                axis = self.axes[name]
                samples[name] = axis.prior.value(axis.spread(cells[dim], marginals[name], random))
        return {name: samples[name] for name in self.axes}

    def log_evidence_without_each(self) -> NDArray[np.float64]:
        """The log evidence with each supernova left out in turn: (supernovae,)."""
        result = torch.empty(len(self.problem.survey), dtype=torch.float64)
        for host in HOST_CLASSES:
            posterior = (self._shared + self._conditional[host]).float()
            for members, offset, rest in self._log_likelihoods(host):
                level = offset.flatten(1).amax(1)
                ratio = posterior - (offset - level.view(-1, 1, 1, 1, 1, 1)).float() - rest
                result[members] = ratio.flatten(1).logsumexp(1) - level
        return self.log_evidence + result.numpy()

    def _free(self, host: str) -> list[tuple[int, str]]:
        names = [None if (kind, host) == ("dM", "low") else self.model.parameter_name(kind, host) for kind in KINDS]
        return [(dim, name) for dim, name in enumerate(names) if name is not None and name in self.axes]

    def _nodes(self, host: str) -> list[Tensor]:
        free = {dim: self.axes[name].values for dim, name in self._free(host)}
        fixed = {**self.model.priors, **({"dM": 0.0} if host == "low" else {})}
        return [torch.tensor(free.get(dim, [fixed[kind]]), dtype=torch.float64) for dim, kind in enumerate(KINDS)]

    def _log_weights(self, host: str, dims: list[int]) -> Tensor:
        total = torch.zeros([1] * len(KINDS), dtype=torch.float64)
        for dim, name in self._free(host):
            if dim in dims:
                shape = [-1 if other == dim else 1 for other in range(len(KINDS))]
                total = total + torch.tensor(np.log(self.axes[name].weights)).view(shape)
        return total

    def _log_likelihoods(self, host: str) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        """Chunks of supernovae, and their log likelihoods on the grid as a float64 part plus a small float32 one."""
        step, sigma_0, tau, mu_r, sigma_r = self._nodes(host)
        one_law = not sigma_r.any()
        r_v = mu_r if one_law else self.r_v
        weights = r_v_weights(r_v, *torch.meshgrid(mu_r, sigma_r, indexing="ij")).flatten(0, 1).T.float()
        size = len(step) * len(sigma_0) * len(tau) * max(len(r_v), len(mu_r) * len(sigma_r))
        scatter = torch.tensor(self.problem.distance_scatter).view(-1, 1, 1, 1, 1)
        for members in self.members[host].split(max(1, CHUNK // size)):
            if not len(members):
                continue
            likelihood = GreyDustLikelihood.at(self.marginal[members], r_v).widened(3)
            variance = sigma_0.view(-1, 1, 1) ** 2 + scatter[members] ** 2
            at_nodes = likelihood.log_integral(step.view(-1, 1, 1, 1), variance, tau.view(-1, 1))
            if one_law:
                yield members, at_nodes[..., None], torch.zeros(len(members), 1, 1, 1, 1, 1)
                continue
            peak = at_nodes.amax(-1, keepdim=True)
            summed = (at_nodes.sub_(peak).float().clamp_(min=-40).exp_() @ weights).log_()
            yield members, peak[..., None], summed.unflatten(-1, (len(mu_r), len(sigma_r)))


def adapt_grids(problem: Problem, marginal: Marginal) -> list[PosteriorGrid]:
    """A coarse grid for each model, refocused until it resolves the posterior."""
    grids, known = [], dict[tuple[str, object], Axis]()
    for model in problem.models:
        axes = {}
        for kind in KINDS:
            for name in dict.fromkeys(model.parameter_name(kind, host) for host in HOST_CLASSES):
                if prior := model.parameters.get(name):
                    # Earlier models say where to start. Dust posteriors differ too much between dust models.
                    key = name if kind not in ("mu_R", "sigma_R") else f"{name} {model.priors['sigma_R']}"
                    axes[name] = key, known.get((key, prior), Axis(kind, prior))
        current = {name: axis for name, (_, axis) in axes.items()}
        for attempt in range(MAX_PASSES):
            grid = PosteriorGrid(problem, model, marginal, current)
            moves = {name: current[name].refocused(mass, attempt > 7) for name, mass in grid.marginals().items()}
            current = {name: axis for name, (axis, _) in moves.items()}
            grid.settled = all(settled for _, settled in moves.values())
            if grid.settled:
                break
        known |= {(key, axis.prior): current[name] for name, (key, axis) in axes.items()}
        grids.append(grid)
    return grids


def refine(grid: PosteriorGrid) -> PosteriorGrid:
    """The same posterior on a finer grid."""
    axes = {name: replace(grid.axes[name].refocused(mass)[0], fine=True) for name, mass in grid.marginals().items()}
    fine = PosteriorGrid(grid.problem, grid.model, grid.marginal, axes, fine=True)
    fine.settled = grid.settled
    return fine


def unsettled(grids: Sequence[PosteriorGrid]) -> list[str]:
    """The models whose grids did not settle, apart from those that are too hopeless for that to matter."""
    best = max(grid.log_evidence for grid in grids)
    return [grid.model.name for grid in grids if not (grid.settled or grid.log_evidence < best - HOPELESS)]
