"""The integral of a likelihood against a standard normal prior, by adaptive importance sampling.

    Z = int L(z) Normal(z; 0, 1) dz = E_q[w],    w = L Normal / q,    error of log Z = std(w) / (mean(w) sqrt(n))

Newton steps find the mode, which gives a first q. Rounds of draws refit q, and are then discarded: the estimate uses
only fresh draws from the final q, and so is unbiased. Nested samplers need a hundred times more evaluations at these
dimensions, and make them one at a time; the tests use one as an independent check.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from simsims.likelihood.proposal import Proposal, log_standard_normal

ROUND = 1024  # draws
MAX_ROUNDS, MAX_NEWTON_STEPS = 10, 40
GOOD_EFFICIENCY = 0.4
FEWEST_EFFECTIVE = 200  # below this, the error of the error is too large to rely on

LogLikelihood = Callable[[Tensor], Tensor]


@dataclass(frozen=True)
class Effort:
    """Drawing stops at this error of log Z, between the least and the most draws."""

    error: float = 0.015
    least: int = 4096
    most: int = 24_576


@dataclass(frozen=True)
class Mode:
    z: Tensor  # (size,)
    precision: Tensor  # (size, size)
    height: float  # the log posterior, up to a constant

    def rivals(self, other: "Mode") -> bool:
        """Whether `other` is a peak of its own, which draws around this one would miss, and high enough to matter."""
        apart = other.z - self.z
        return float(apart @ self.precision @ apart) > 25 and other.height > self.height - 5


@dataclass(frozen=True)
class Sample:
    z: Tensor  # (draws, size)
    log_weight: Tensor  # (draws,)

    @property
    def log_evidence(self) -> float:
        return float(self.log_weight.logsumexp(0)) - math.log(len(self.z))

    @property
    def weight(self) -> Tensor:
        return self.log_weight.softmax(0)

    @property
    def effective(self) -> float:
        """The number of independent posterior draws that these are worth."""
        return float(1 / self.weight.square().sum())

    @property
    def error(self) -> float:
        return math.sqrt(max(1 / self.effective - 1 / len(self.z), 0))

    @property
    def converged(self) -> bool:
        return not self.z.shape[1] or self.effective >= FEWEST_EFFECTIVE

    def resampled(self, count: int) -> Tensor:
        """The indices of `count` equally weighted draws, chosen systematically."""
        levels = (torch.arange(count, dtype=torch.float64) + 0.5) / count
        return torch.bucketize(levels, self.weight.cumsum(0)[:-1])


def adapt(likelihood: LogLikelihood, mode: Mode, curved: int, seed: int) -> Proposal:
    """A proposal for the posterior. The `likelihood` is differentiable, and may have a little noise."""
    proposal, size = Proposal.at_mode(mode.z, mode.precision, curved), len(mode.z)
    if not curved:
        return proposal
    rounds: list[tuple[Tensor, Tensor, Proposal]] = []
    best, stale = 0.0, 0
    for attempt in range(MAX_ROUNDS):
        z = proposal.draw(ROUND, seed + 1 + attempt)
        rounds.append((z, likelihood(z) + log_standard_normal(z), proposal))
        efficiency = Sample(z, rounds[-1][1] - proposal.log_density(z)).effective / ROUND
        # All rounds together are draws from the mixture of their proposals.
        seen = torch.cat([own for own, _, _ in rounds])
        mixture = torch.stack([own.log_density(seen) for _, _, own in rounds]).logsumexp(0)
        pooled = _tempered(Sample(seen, torch.cat([own for _, own, _ in rounds]) - mixture), 12 * (curved + 2))
        proposal = proposal.refitted(seen[:, :curved], pooled.weight)
        if size > curved and attempt < 4:
            x = seen[pooled.resampled(max(128, 2 * curved**2)).unique(), :curved]
            means = proposal.linear_mean(x)
            slope = _gradient(likelihood, torch.cat([x, means], 1))[1][:, curved:]
            proposal = proposal.with_linear_means(x, means + slope @ proposal.linear_scale @ proposal.linear_scale.T)
        stale = stale + 1 if efficiency < 1.15 * best and best > 0.05 else 0
        best = max(best, efficiency)
        if efficiency > GOOD_EFFICIENCY or stale == 2:
            break
    return proposal


def integrate(likelihood: LogLikelihood, proposal: Proposal, effort: Effort, seed: int) -> Sample:
    """`likelihood` is called on consecutive parts of the sample's points."""
    z, found = proposal.draw(effort.most, seed), list[Tensor]()
    for part in z.split(ROUND):
        found.append(likelihood(part) + log_standard_normal(part) - proposal.log_density(part))
        log_weight = torch.cat(found)
        sample = Sample(z[: len(log_weight)].clone(), log_weight)
        if len(log_weight) >= effort.least and sample.error <= effort.error:
            break
    return sample


def find_mode(likelihood: LogLikelihood, size: int, seed: int, varied: int) -> Mode:
    """Climb from the best of some draws of the prior, in which only the first `varied` coordinates differ from 0."""

    def height(points: Tensor) -> Tensor:
        return likelihood(points) + log_standard_normal(points)

    starts = torch.zeros(32, size, dtype=torch.float64)
    starts[:, :varied] = torch.randn(32, varied, generator=torch.Generator().manual_seed(seed))
    z, precision, step_size = starts[height(starts).argmax()], torch.eye(size).to(starts), 1e-4
    for _ in range(MAX_NEWTON_STEPS if size else 0):
        # One batch gives the gradient, and the curvature from its differences.
        level, slope = _gradient(likelihood, torch.cat([z[None], z + step_size * torch.eye(size).to(z)]))
        curvature = (slope[0] - slope[1:]) / step_size
        values, vectors = torch.linalg.eigh((curvature + curvature.T) / 2)
        precision = vectors * values.abs().clamp(min=0.5) @ vectors.T
        step = torch.linalg.solve(precision, slope[0])
        step = step / max(1.0, float(step.abs().max()) / 1.5)
        trials = z + step * z.new_tensor([2, 1, 0.5, 0.2, 0.05, 0.01])[:, None]
        gain, best = (height(trials) - level[0]).max(0)
        z = trials[best] if gain > 0 else z
        if not gain > 0.02:
            break
    return Mode(z, precision, float(height(z[None])))


def _gradient(likelihood: LogLikelihood, points: Tensor) -> tuple[Tensor, Tensor]:
    """The log posterior and its gradient, a few points at a time to bound the memory."""
    levels, slopes = [], []
    for part in points.split(16):
        with torch.enable_grad():
            part = part.clone().requires_grad_()
            level = likelihood(part) + log_standard_normal(part)
            slopes.append(torch.autograd.grad(level.sum(), part)[0].nan_to_num(0, 0, 0))
        levels.append(level.detach())
    return torch.cat(levels), torch.cat(slopes)


def _tempered(sample: Sample, effective: float) -> Sample:
    """The sample with its weights flattened until they are worth `effective` draws, so that a fit cannot collapse."""
    for _ in range(60):
        if sample.effective >= min(effective, len(sample.z) / 4):
            break
        sample = Sample(sample.z, 0.8 * sample.log_weight)
    return sample
