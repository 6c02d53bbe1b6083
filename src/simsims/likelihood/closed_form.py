"""Integrals of a supernova's Gaussian likelihood against the population.

At a given R_V the likelihood is Gaussian in (grey offset, A_V). Its integral against a normal grey offset and an
exponential A_V is closed-form. R_V is summed on a grid.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from simsims.likelihood.laplace import Marginal
from simsims.physics.dust import dust_coefficients
from simsims.simulation.models import R_V_RANGE


@dataclass(frozen=True)
class GreyDustLikelihood:
    """log L = constant + grey g + dust A - (grey_grey g^2 + 2 grey_dust g A + dust_dust A^2) / 2.

    Each term is (supernovae, R_V nodes or 1).
    """

    constant: Tensor
    grey: Tensor
    dust: Tensor
    grey_grey: Tensor
    grey_dust: Tensor
    dust_dust: Tensor

    @classmethod
    def at(cls, marginal: Marginal, r_v: Tensor) -> "GreyDustLikelihood":
        """The marginals (supernovae, ...) at the nodes `r_v`."""
        law = dust_coefficients(torch.ones_like(r_v), r_v, dim=0)
        linear, precision = marginal.linear, marginal.precision
        dust_dust = (precision[:, 1:, 1:] @ law * law).sum(1)
        return cls(
            marginal.constant[:, None],
            linear[:, :1],
            linear[:, 1:] @ law,
            precision[:, 0, :1],
            precision[:, 0, 1:] @ law,
            dust_dust,
        )

    def widened(self, dimensions: int) -> "GreyDustLikelihood":
        """Insert `dimensions` axes of length one between the supernovae and the R_V nodes."""
        index = (slice(None), *[None] * dimensions)
        return GreyDustLikelihood(*(term[index] for term in vars(self).values()))

    def over_grey(self, mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Integrate against Normal(mean, variance): (c, h, p) of exp(c + h A - p A^2 / 2)."""
        gain = 1 + variance * self.grey_grey
        spread, slope = variance / gain, self.grey - self.grey_grey * mean
        constant = (
            self.constant + mean * (self.grey - 0.5 * self.grey_grey * mean) + 0.5 * (spread * slope**2 - gain.log())
        )
        linear = self.dust - self.grey_dust * (mean + spread * slope)
        return constant, linear, (self.dust_dust - spread * self.grey_dust**2).clamp(min=1e-10)

    def log_integral(self, mean: Tensor, variance: Tensor, tau: Tensor) -> Tensor:
        """Integrate against Normal(mean, variance) and Exponential(tau). All arguments broadcast."""
        constant, linear, precision = self.over_grey(mean, variance)
        scale = (2 * precision).rsqrt()
        position = torch.addcmul(-linear * scale, scale, 1 / tau)
        return _log_erfcx(position).add_(constant + (math.sqrt(math.pi) * scale).log()).sub_(tau.log())


def _log_erfcx(position: Tensor) -> Tensor:
    # torch.special.erfcx is not vectorised and overflows on the left; erfc underflows only beyond 26.
    near = position.clamp(max=25.0)
    result = near.erfc().log_().addcmul_(near, near)
    if position.max() > 25:
        far = position.clamp(min=25.0)  # the asymptotic series, continued from 25
        result += 0.5 * (25.0**-2 - far**-2) - (far / 25).log()
    return result


def r_v_nodes(count: int) -> Tensor:
    """Evenly spaced in log R_V, because the data resolve a small R_V much better than a large one."""
    return torch.linspace(math.log(R_V_RANGE[0]), math.log(R_V_RANGE[1]), count, dtype=torch.float64).exp()


def r_v_weights(nodes: Tensor, mean: Tensor, width: Tensor) -> Tensor:
    """Weights (..., nodes) that integrate a piecewise linear function exactly against the truncated normal."""
    mean, width = mean[..., None], width.clamp(min=1e-9)[..., None]
    standard = (nodes - mean) / width
    mass = torch.special.ndtr(standard).diff()
    moment = (mean - nodes[:-1]) * mass - width * (-0.5 * standard**2).exp().diff() / math.sqrt(2 * math.pi)
    right = moment / nodes.diff()
    weights = torch.nn.functional.pad(mass - right, (0, 1)) + torch.nn.functional.pad(right, (1, 0))
    return (weights / mass.sum(-1, keepdim=True)).clamp(min=1e-18)
