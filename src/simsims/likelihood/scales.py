"""Integrate over a supernova's scales: s of its scatter, and t of its residuals e.

Under the wide prior, L(s, t) is tabulated once, which gives the posterior of the two and their integral Z. Then

    L(x) = Z sum_k p_k L(x | s_k, t_k) / L(s_k, t_k)

for the grey offset and dust x, with Gauss-Hermite nodes t_k of that posterior. A population can put t under tension,
by denying the dust a colour that e must then supply. It barely moves s, which every point measures, so s_k is
the mean of s at t_k.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from scipy.special import roots_hermitenorm
from torch import Tensor

from simsims.likelihood.linear_curves import RESIDUALS
from simsims.likelihood.marginal import ABSENT
from simsims.likelihood.noise_model import NoiseModel
from simsims.systematics.scatter import OUTLIER_WIDTH, Scatter

NODES = 4
# The ranges of ln s and ln t that are tabulated, and the number of Chebyshev nodes in each.
SCATTER_AXIS, RESIDUAL_AXIS = (-2.5, 3.5, 16), (-2.2, 2.6, 11)
REACH = 6.0  # standard deviations of the scales' priors


@dataclass(frozen=True)
class Variants:
    """Noise models whose weighted sum is a supernova's. Variant k whitens data y as weight[:, k] * (rotation @ y)."""

    rotation: Tensor | None  # (batch, n, n)
    weight: Tensor  # (batch, variants, n)
    residual_scale: Tensor  # (batch, variants)
    grey_scatter: Tensor  # (batch, variants), mag, beside the population's
    constant: Tensor  # (batch, variants): the log of the variant's weight, and of the whitening's determinant

    @classmethod
    def of_stated_errors(cls, flux: Tensor) -> "Variants":
        ones = torch.ones_like(flux)[:, None]
        return cls(None, ones, ones[..., 0], 0 * ones[..., 0], 0 * ones[..., 0])

    def with_outliers(self, share: float) -> "Variants":
        """The last variant is an outlier from the Hubble diagram. It comes from `scale_variants` with `spare`."""
        weight, scale, grey, constant = (
            torch.cat([own, own], 1) if own.shape[1] == 1 else own
            for own in (self.weight, self.residual_scale, self.grey_scatter, self.constant)
        )
        last = (torch.arange(weight.shape[1]) == weight.shape[1] - 1).double()
        odds = (last * share + (1 - last) * (1 - share)).log()
        return Variants(self.rotation, weight, scale, grey + OUTLIER_WIDTH * last, constant + odds)

    def padded(self, count: int) -> "Variants":
        """The same noise model, after as many absent variants as make `count`."""
        place = torch.arange(self.weight.shape[1] - count, self.weight.shape[1])
        source = place.clamp(min=0)
        constant = self.constant[:, source].where(place >= 0, ABSENT)
        weight, scale, grey = (own[:, source] for own in (self.weight, self.residual_scale, self.grey_scatter))
        return Variants(self.rotation, weight, scale, grey, constant)


class ScaleLikelihood:
    """ln L(s, t) under the wide prior, less the log of the stated errors and of 2 pi."""

    def __init__(self, noise: NoiseModel) -> None:
        unit = noise.white.rsqrt()
        values, vectors = torch.linalg.eigh((unit[..., None] * noise.smooth * unit[:, None]).nan_to_num(0, 0, 0))
        self.values, self.rotation = values.clamp(min=0), vectors.mT * unit[:, None]
        self.design = self.rotation @ torch.cat([noise.columns, noise.data[..., None]], -1)
        self.design[..., :-1][..., RESIDUALS] /= noise.scatter.residual_scale
        self.constant = unit.log().sum(1) + noise.log_prior_of_marks

    def whitening(self, log_s: Tensor) -> tuple[Tensor, Tensor]:
        """At ln s (batch or 1, a): the weights (batch, a, n), and the constant that goes with them (batch, a)."""
        weight = (1 + (2 * log_s).exp()[..., None] * self.values[:, None]).rsqrt()
        return weight, self.constant[:, None] + weight.log().sum(-1)

    def __call__(self, log_s: Tensor, log_t: Tensor) -> Tensor:
        """(batch, a, b), at ln s (batch or 1, a) and ln t (batch or 1, a or 1, b)."""
        weight, constant = self.whitening(log_s)
        white = weight[..., None] * self.design[:, None]
        prior = torch.nn.functional.pad(log_t.new_ones(*log_t.shape, white.shape[-1] - 1), (0, 1))
        prior[..., :-1][..., RESIDUALS] = (-2 * log_t).exp()[..., None]
        # The last pivot of the matrix with the data in it is the root of the chi-squared.
        pivots = torch.linalg.cholesky_ex((white.mT @ white)[:, :, None] + prior.diag_embed()).L.diagonal(0, -2, -1)
        determinant = (0.5 * prior[..., :-1].log() - pivots[..., :-1].log()).sum(-1)
        return constant[..., None] + determinant - 0.5 * pivots[..., -1] ** 2

    def table(self) -> Tensor:
        """The coefficients of its Chebyshev series: (batch, terms in ln s, terms in ln t)."""
        (log_s, from_s), (log_t, from_t) = _chebyshev(SCATTER_AXIS), _chebyshev(RESIDUAL_AXIS)
        return from_s @ self(log_s[None], log_t[None, None]) @ from_t.T


def scale_posterior(table: Tensor, scatter: Scatter, shift: float = 0.0, count: int = 97) -> tuple[Tensor, ...]:
    """ln [prior L] on a grid (batch, a, b), and ln s and ln t there. The median s is exp(`shift`)."""
    normal = torch.linspace(-REACH, REACH, count, dtype=torch.float64)
    nodes = [normal if spread else normal[:1] * 0 for spread in (scatter.scatter_spread, scatter.residual_spread)]
    log_s = (shift + scatter.scatter_spread * nodes[0]).clamp(*SCATTER_AXIS[:2])
    log_t = (math.log(scatter.residual_scale) + scatter.residual_spread * nodes[1]).clamp(*RESIDUAL_AXIS[:2])
    in_s, in_t = _polynomials(log_s, SCATTER_AXIS) @ table, _polynomials(log_t, RESIDUAL_AXIS)
    first, second = ((-0.5 * own**2).log_softmax(0) for own in nodes)
    if scatter.shared_scale and len(log_s) == len(log_t):
        return ((in_s * in_t).sum(-1) + first)[:, None], log_s[None], log_t[None]
    return in_s @ in_t.T + first[:, None] + second, log_s[:, None], log_t[None]


def scale_variants(noise: NoiseModel, spare: bool) -> Variants:
    """With `spare`, one more variant follows that alone stands for all the others."""
    likelihood, scatter = ScaleLikelihood(noise), noise.scatter
    if not (scatter.scatter_spread or scatter.residual_spread):
        weight, constant = likelihood.whitening(torch.zeros(1, 1).double())
        return Variants(likelihood.rotation, weight, scatter.residual_scale + 0 * constant, 0 * constant, constant)
    joint, log_s, log_t = scale_posterior(likelihood.table(), scatter)
    mass = joint.flatten(1).softmax(1).view_as(joint)
    mean_s, mean_t = ((mass * own).sum((1, 2))[:, None] for own in (log_s, log_t))
    log_s, log_t, log_weight = _nodes(mass, log_s, log_t) if scatter.residual_spread else (mean_s, mean_t, 0 * mean_t)
    if spare:
        pairs = ((log_s, mean_s), (log_t, mean_t), (log_weight, 0 * mean_t))
        log_s, log_t, log_weight = (torch.cat(pair, 1) for pair in pairs)
    weight, constant = likelihood.whitening(log_s)
    constant = constant + log_weight + joint.logsumexp((1, 2))[:, None] - likelihood(log_s, log_t[..., None])[..., 0]
    return Variants(likelihood.rotation, weight, log_t.exp(), 0 * constant, constant)


def _nodes(mass: Tensor, log_s: Tensor, log_t: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """ln s, ln t and ln p at the nodes: (batch, NODES)."""
    first, second = (own - (mass * own).sum((1, 2), keepdim=True) for own in (log_s, log_t))
    width = ((mass * second**2).sum((1, 2), keepdim=True) + 1e-12).sqrt()
    slope, skew = ((mass * own * second / width).sum((1, 2))[:, None] for own in (first, (second / width) ** 2))
    normal, weight = (torch.tensor(own) for own in roots_hermitenorm(NODES))
    # Cornish and Fisher's expansion moves the nodes to where a skewed posterior has those quantiles.
    bend = skew.clamp(-1, 1) / 6
    standard = (normal + bend * (normal**2 - 1)) / (1 + 2 * bend**2).sqrt()
    centre_s, centre_t = ((mass * own).sum((1, 2))[:, None] for own in (log_s, log_t))
    return (
        centre_s + slope * standard,
        centre_t + width[:, 0] * standard,
        (weight / weight.sum()).log().expand_as(standard),
    )


def _polynomials(values: Tensor, axis: tuple[float, float, int]) -> Tensor:
    low, high, count = axis
    return (torch.arange(count) * (2 * (values - low) / (high - low) - 1).clamp(-1, 1).acos()[:, None]).cos()


@cache
def _chebyshev(axis: tuple[float, float, int]) -> tuple[Tensor, Tensor]:
    """The nodes, and the matrix that takes values there to coefficients."""
    low, high, count = axis
    nodes = torch.tensor(low + (high - low) * (np.polynomial.chebyshev.chebpts1(count) + 1) / 2)
    return nodes, torch.linalg.inv(_polynomials(nodes, axis))
