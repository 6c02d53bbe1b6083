"""Each supernova's likelihood, integrated against the population.

    L = int p(R) int p(A) int p(g) L(g, A, R) dg dA dR

The inner two integrals are closed-form for a normal g and an exponential A. For other densities, the normal and the
exponential of the same moments say where the integrand lies, and Gauss nodes are put there.

The log of the inner integral is smooth in log R, though its exponential can be sharp. So it is computed at a few
nodes and interpolated to many, whose weights integrate p(R) exactly however narrow it is.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from scipy import special
from scipy.interpolate import BarycentricInterpolator
from torch import Tensor

from simsims.likelihood.closed_form import GreyDustLikelihood
from simsims.likelihood.marginal import Marginal
from simsims.population.component import R_V_RANGE, Distribution, Values
from simsims.population.hosts import Hosts

FLOOR = 2.0**-50  # of a weight or a relative likelihood: keeps their product clear of slow subnormal numbers
WIDENING = 2.0  # of the normal that stands in for another density of g, whose tails may be longer


@dataclass(frozen=True)
class Resolution:
    """Numbers of nodes. Sampling uses COARSE; FINE then measures what that costs in accuracy."""

    r_v_computed: int
    r_v_summed: int
    a_v: int
    a_v_reach: float  # standard deviations
    grey: int
    host_masses: int
    locations: int


COARSE = Resolution(r_v_computed=16, r_v_summed=96, a_v=16, a_v_reach=5.5, grey=8, host_masses=5, locations=128)
FINE = Resolution(r_v_computed=40, r_v_summed=384, a_v=36, a_v_reach=8.0, grey=16, host_masses=13, locations=512)


@dataclass(frozen=True)
class Conditions:
    """The population in a batch of surveys. Tensors broadcast to (batch, supernovae)."""

    distributions: Mapping[str, Distribution]
    parameters: Values
    hosts: Hosts
    grey_shift: Tensor | float = 0.0

    def log_density(self, latent: str, value: Tensor) -> Tensor:
        value = value - self.grey_shift if latent == "grey" else value
        # No density is allowed to be zero, so that a sum over nodes always has a gradient.
        return self.distributions[latent].log_density(value, self.parameters, self.hosts).clamp(min=-1e4)

    def stand_ins(self) -> tuple[Tensor, Tensor, Tensor]:
        """The mean and variance of the normal for g, and the mean of the exponential for A."""
        (mean, width), (tau, _) = self._moments("grey"), self._moments("a_v")
        width = width if self.distributions["grey"].closed_form else WIDENING * width
        return mean + self.grey_shift, width**2, tau

    def to(self, dtype: torch.dtype) -> "Conditions":
        def cast(values: Tensor) -> Tensor:
            return values.to(dtype) if values.is_floating_point() else values

        parameters = {name: cast(values) for name, values in self.parameters.items()}
        return Conditions(self.distributions, parameters, self.hosts.map(cast), cast(torch.as_tensor(self.grey_shift)))

    def of(self, supernovae: Tensor | slice) -> "Conditions":
        parameters = {name: pick(values, supernovae) for name, values in self.parameters.items()}
        hosts, shift = self.hosts.map(lambda own: pick(own, supernovae)), torch.as_tensor(self.grey_shift)
        return Conditions(self.distributions, parameters, hosts, pick(shift, supernovae))

    def _moments(self, latent: str) -> tuple[Tensor, Tensor]:
        distribution = self.distributions[latent]
        if known := distribution.moments(self.parameters, self.hosts):
            return known
        grid = torch.linspace(-2, 2, 321) if latent == "grey" else torch.logspace(-3, 1.3, 64)
        grid = grid.to(self.hosts.redshift)[:, None, None]
        with torch.no_grad():
            log_mass = distribution.log_density(grid, self.parameters, self.hosts).clamp(min=-1e4)
            mass = (log_mass if latent == "grey" else log_mass + grid.log()).softmax(0)
        mean = (mass * grid).sum(0)
        return mean, (mass * (grid - mean) ** 2).sum(0).sqrt().clamp(min=0.006)


def pick(values: Tensor, supernovae: Tensor | slice) -> Tensor:
    """Of values that broadcast to (..., supernovae)."""
    return values[..., supernovae] if values.dim() and values.shape[-1] > 1 else values


def r_v_nodes(count: int) -> Tensor:
    """Evenly spaced in log R_V, because the data resolve a small R_V much better than a large one."""
    return torch.linspace(math.log(R_V_RANGE[0]), math.log(R_V_RANGE[1]), count, dtype=torch.float64).exp()


def r_v_weights(conditions: Conditions, count: int) -> Tensor:
    """(count, batch, supernovae or 1), for the `r_v_nodes`."""
    distribution, nodes = conditions.distributions["r_v"], r_v_nodes(count)
    weights = distribution.node_weights(nodes, conditions.parameters, conditions.hosts)
    if weights is None:
        weights = (conditions.log_density("r_v", nodes.clamp(*R_V_RANGE)[:, None, None])).movedim(0, -1)
        weights = (weights + torch.tensor(np.convolve(nodes.diff(), [0.5, 0.5])).log()).softmax(-1).movedim(-1, 0)
    return weights.clamp(min=FLOOR)


def log_likelihood(
    marginal: Marginal, conditions: Conditions, resolution: Resolution, dtype: torch.dtype, weights: Tensor | None
) -> Tensor:
    """log L (batch, supernovae), for a likelihood of v that is (variants, batch or 1, supernovae).

    `weights` are the `r_v_weights`, or None if R_V has a single value.
    """
    if weights is None:
        r_v = conditions.distributions["r_v"].single_value(conditions.parameters, conditions.hosts)
        assert r_v is not None
        return over_grey_and_dust(GreyDustLikelihood.at(marginal, r_v[None]), conditions, resolution).logsumexp(0)
    nodes, interpolation = _interpolation(resolution.r_v_computed, resolution.r_v_summed)
    likelihood = GreyDustLikelihood.at_nodes(marginal, nodes).to(dtype)
    computed = over_grey_and_dust(likelihood, conditions.to(dtype), resolution)
    summed = torch.tensordot(interpolation.to(dtype), computed, 1)  # in powers of two, for which exp is faster
    peak = summed.detach().amax((0, 1))
    relative = summed.sub_(peak).clamp_(min=math.log2(FLOOR)).exp2_()
    relative = relative.sum(1) if relative.shape[1] > 1 else relative[:, 0]
    return (relative * weights.to(dtype)).sum(0).log().double() + math.log(2) * peak.double()


def over_grey_and_dust(likelihood: GreyDustLikelihood, conditions: Conditions, resolution: Resolution) -> Tensor:
    """The log of the inner two integrals: (..., batch, supernovae)."""
    mean, variance, tau = conditions.stand_ins()
    plain_grey = conditions.distributions["grey"].closed_form
    if plain_grey and conditions.distributions["a_v"].closed_form:
        return likelihood.log_integral(mean, variance, tau)
    constant, linear, precision = likelihood.over_grey(mean, variance)
    with torch.no_grad():
        centre, reach = (linear - 1 / tau) / precision, resolution.a_v_reach * precision.rsqrt()
        start = (centre - reach).clamp(min=0)
        # Where the stand-in's integrand has fallen as far as a normal does at `reach`, even from a peak below zero.
        end = centre.clamp(min=0) + reach**2 / (torch.hypot(centre.clamp(max=0), reach) - centre.clamp(max=0))
        fraction, weight = (_leading(rule, linear) for rule in _squared_legendre(resolution.a_v))
        a_v = torch.addcmul(start, end - start, fraction)
    terms = a_v * torch.addcmul(linear, precision, a_v, value=-0.5) + conditions.log_density("a_v", a_v) + weight.log()
    if not plain_grey:
        centre, width = likelihood.grey_given(a_v, mean, variance)
        standard, weight = (_leading(rule, a_v) for rule in special.roots_hermitenorm(resolution.grey))
        ratio = _log_grey_ratio(torch.addcmul(centre, width, standard), conditions, mean, variance)
        terms = terms + _log_sum(ratio + (weight / math.sqrt(2 * math.pi)).log())
    return _log_sum(terms) + constant + (end - start).log()


def draw_latents(marginal: Marginal, conditions: Conditions, uniform: Tensor) -> tuple[Tensor, Tensor]:
    """Draw (g, A, R) from the posterior, for a likelihood of v that is (batch, supernovae).

    Distributions are inverted at `uniform` (3, batch, supernovae). Returns the three stacked in the same way, and the
    log weights (batch, supernovae) that correct for the stand-ins.
    """
    mean, variance, tau = conditions.stand_ins()
    r_v = conditions.distributions["r_v"].single_value(conditions.parameters, conditions.hosts)
    if r_v is None:
        nodes = r_v_nodes(64)
        at_nodes = GreyDustLikelihood.at_nodes(marginal, nodes).log_integral(mean, variance, tau)
        r_v = nodes[choose(at_nodes + r_v_weights(conditions, len(nodes)).log(), uniform[0])]
    likelihood = GreyDustLikelihood.at(marginal, r_v)
    _, linear, precision = likelihood.over_grey(mean, variance)
    centre = (linear - 1 / tau) / precision.sqrt()
    tail = special.ndtri_exp((torch.special.log_ndtr(centre) + uniform[1].log()).numpy())
    a_v = ((centre - torch.tensor(tail)) / precision.sqrt()).clamp(min=1e-9)
    centre, width = likelihood.grey_given(a_v, mean, variance)
    grey = centre + width * torch.special.ndtri(uniform[2])
    log_weight = conditions.log_density("a_v", a_v) + a_v / tau + tau.log()
    if not conditions.distributions["grey"].closed_form:
        log_weight = log_weight + _log_grey_ratio(grey, conditions, mean, variance)
    return torch.stack([grey, a_v, r_v.expand_as(grey)]), log_weight


def choose(log_weights: Tensor, uniform: Tensor) -> Tensor:
    """An index into the first dimension of `log_weights`, by inverting its distribution at `uniform`."""
    return (log_weights.softmax(0).cumsum(0)[:-1] < uniform).sum(0)


def _log_grey_ratio(grey: Tensor, conditions: Conditions, mean: Tensor, variance: Tensor) -> Tensor:
    stand_in = (grey - mean).square() * (-0.5 / variance) - 0.5 * (2 * math.pi * variance).log()
    return conditions.log_density("grey", grey) - stand_in


def _log_sum(terms: Tensor) -> Tensor:
    """logsumexp over the first dimension, without its slow underflows."""
    peak = terms.detach().amax(0)
    return (terms - peak).clamp_(min=-60).exp_().sum(0).log() + peak


def _leading(values: np.ndarray, like: Tensor) -> Tensor:
    return torch.tensor(values).to(like).view(-1, *[1] * like.dim())


@cache
def _squared_legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss nodes and weights on (0, 1), in the square root of the variable: a gamma density may diverge at 0."""
    root, weight = special.roots_sh_legendre(count)
    return root**2, 2 * root * weight


@cache
def _interpolation(computed: int, summed: int) -> tuple[Tensor, Tensor]:
    """Chebyshev nodes in log R_V, and the matrix that takes natural logs there to binary logs at the `r_v_nodes`."""
    low, high = np.log(R_V_RANGE)
    nodes = low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, computed))) / 2
    weights = (-1.0) ** np.arange(computed) * np.r_[0.5, np.ones(computed - 2), 0.5]
    matrix = BarycentricInterpolator(nodes, np.eye(computed), wi=weights)(r_v_nodes(summed).log().numpy())
    return torch.tensor(nodes).exp(), torch.tensor(matrix / math.log(2))
