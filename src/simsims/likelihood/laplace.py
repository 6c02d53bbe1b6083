"""Integrate a supernova's own shape out of its likelihood, by Laplace's method.

Linearised at the best fit, and whitened as one variant of the noise model says, the fluxes are

    y = J_r r + J_x x + noise,    r = (theta, e, peculiar velocity, peak-time offset),    x = (v, shared directions).

r has a normal prior of precision Q, so with G = J^T J and M = G_rr + Q, the likelihood of x is Gaussian:

    precision = G_xx - G_xr M^-1 G_rx,    linear = (J_x^T - G_xr M^-1 J_r^T) y.

The offset's uniform prior is replaced by the Gaussian factor that gives the same normalisation, mean and variance.
"""

import copy
import math
from functools import cached_property

import torch
from torch import Tensor

from simsims.likelihood.best_fit import wide_prior
from simsims.likelihood.linear_curves import RESIDUALS, LinearCurves
from simsims.likelihood.marginal import KEPT, Marginal
from simsims.likelihood.noise_model import NoiseModel
from simsims.likelihood.scales import NODES, Variants, scale_variants
from simsims.physics.light_curve import GREY
from simsims.simulation.problem import Problem
from simsims.survey.survey import LOG_FLUX_PER_MAG


class Linearisation:
    """Light curves (batch, n) of supernova `index`, linearised at the parameters `point` (batch, C).

    Attributes:
        best, covariance: (batch, C) and (batch, C, C), the parameters under the wide prior, whose offset has no bounds.
        band_shift, band_shift_err: (batch, bands) mag; by how much one band alone is fainter than the model allows.
        noise: None where the errors are the stated ones.
    """

    def __init__(self, problem: Problem, index: int, flux: Tensor, point: Tensor) -> None:
        self.problem, self.index, self.model, self.flux = problem, index, problem.light_curves[index], flux
        self.curves = curves = LinearCurves.at(self.model, flux, point, problem.effects.time_offset)
        supernova, (mean, wide) = problem.survey.supernovae[index], wide_prior(self.model.size)
        self.noise = NoiseModel(problem.scatter[supernova.sample], supernova, curves) if problem.scatter else None
        columns = torch.cat([curves.jacobian, curves.by_band, (curves.target - curves.jacobian @ mean)[..., None]], -1)
        if self.noise:
            columns, wide = self.noise.whitened(columns), wide.clone()
            wide[RESIDUALS, RESIDUALS] /= self.noise.scatter.residual_scale**2
        jacobian, shift, data = columns.split([self.model.size, len(self.model.band_names), 1], -1)
        self.covariance = torch.linalg.inv_ex(jacobian.mT @ jacobian + wide).inverse
        # A step from the point is more accurate than a solution from nothing, where the signal is large.
        moved = (point - mean)[..., None]
        moved = moved + self.covariance @ (jacobian.mT @ (data - jacobian @ moved) - wide @ moved)
        self.best = mean + moved[..., 0]

        absorbed = jacobian.mT @ shift
        information = (shift.square().sum(1) - (absorbed * (self.covariance @ absorbed)).sum(1)).clamp(min=1e-12)
        self.band_shift = (shift * (data - jacobian @ moved)).sum(1) / information
        self.band_shift_err = ((self.noise.band_variance_ratio() if self.noise else 1) / information).sqrt()
        offset_err = self.covariance[:, -1, -1].sqrt()
        self._site = _offset_factor(self.best[:, -1], offset_err, curves.half_width, float(wide[-1, -1]))

    @cached_property
    def variants(self) -> Variants:
        share = self.problem.outliers
        variants = scale_variants(self.noise, bool(share)) if self.noise else Variants.of_stated_errors(self.flux)
        # All supernovae need the same number, though a sample whose residuals have one scale would do with fewer.
        count = NODES if any(own.residual_spread for own in self.problem.scatter.values()) else 1
        return variants.with_outliers(share).padded(count + 1) if share else variants.padded(count)

    @cached_property
    def _design(self) -> Tensor:
        """The columns (J_r, y, J_x), rotated as the variants need: (batch, n, ...)."""
        shape, kept, by_offset = self.curves.jacobian.split([self.model.size - KEPT - 1, KEPT, 1], -1)
        bands = self.curves.by_band @ torch.tensor(self.problem.calibrated_bands(self.index))
        shared = {"theta": shape[..., :1], "residuals": shape[..., 1:], "bands": bands}
        columns = [shape, kept[..., :1], by_offset, self.curves.target[..., None], kept]
        design = torch.cat([*columns, *(shared[target] for target in self.problem.directions)], -1)
        return design if self.variants.rotation is None else self.variants.rotation @ design

    @cached_property
    def _widths(self) -> Tensor:
        """Of the prior of r, with 1 for the offset: (batch, variants, C - 6)."""
        scale, grey = self.variants.residual_scale[..., None], self.variants.grey_scatter[..., None]
        grey, one = (grey**2 + self.problem.distance_scatter[self.index] ** 2).sqrt(), torch.ones_like(scale)
        return torch.cat([one, scale.expand(-1, -1, self.problem.sed.residuals), grey, one], -1)

    @cached_property
    def _solution(self) -> tuple[Tensor, Tensor, Tensor]:
        """For each variant: the Cholesky factor F of M, F^-1 J_r^T (y, J_x), and the Gram matrix of (y, J_x)."""
        white, rest = self.variants.weight[..., None] * self._design[:, None], self._widths.shape[-1]
        white[..., :rest] *= self._widths[:, :, None]
        gram, prior = white.mT @ white, torch.ones_like(self._widths)
        _, site_linear, prior[..., -1] = (term[:, None] for term in self._site)
        gram[..., rest - 1, rest] += site_linear
        factor = torch.linalg.cholesky_ex(gram[..., :rest, :rest] + prior.diag_embed()).L
        whitened = torch.linalg.solve_triangular(factor, gram[..., :rest, rest:], upper=False)
        return factor, whitened, gram[..., rest:, rest:]

    @property
    def marginal(self) -> Marginal:
        """(batch, variants, ...)."""
        factor, whitened, gram = self._solution
        left = gram - whitened.mT @ whitened
        normalisation = -self.model.flux_err.log().sum() - 0.5 * (self.flux.shape[1] - 1) * math.log(2 * math.pi)
        constant = normalisation + self._site[0][:, None] + self.variants.constant
        constant = constant - factor.diagonal(0, -2, -1).log().sum(-1)
        return Marginal(constant - 0.5 * left[..., 0, 0], left[..., 0, 1:], left[..., 1:, 1:])

    def log_weights(self, kept: Tensor, shared: Tensor, variant: Tensor, normal: Tensor) -> tuple[Tensor, Tensor]:
        """Log of the exact over the linearised integrand for the batch's first light curve, and of each draw's weight.

        Both are (draws, models), as is `variant`. r follows from the standard `normal` draws (draws, C - 6), given
        v = `kept` (draws, models, 7) and the `shared` directions. The models share each offset, which makes their
        light curves one matrix product; the weights make up for that.
        """
        factor, whitened, _ = (term[0] for term in self._solution)

        def own_product(rows: Tensor, matrices: Tensor) -> Tensor:
            result = rows.new_empty(*variant.shape, matrices.shape[-1])
            for index, matrix in enumerate(matrices):
                result[variant == index] = rows[variant == index] @ matrix
            return result

        given = torch.cat([-torch.ones_like(kept[..., :1]), kept, shared], -1)
        centre, pivot = own_product(-given, whitened.mT), factor[variant, -1, -1]
        width = (1 / pivot).mean(1, keepdim=True)
        offset = (centre[..., -1] / pivot).mean(1, keepdim=True) + width * normal[:, -1:]
        point = torch.cat([centre[..., :-1] + normal[:, None, :-1], (offset * pivot)[..., None]], -1)
        log_weight = 0.5 * (normal[:, -1:] ** 2 - (point - centre)[..., -1] ** 2) + (pivot * width).log()
        rest = own_product(point, torch.linalg.inv_ex(factor).inverse) * self._widths[0, variant]
        residual = (self.flux[0] - self._exact_flux(rest, kept, shared)) / self.model.flux_err
        if self.variants.rotation is not None:
            residual = residual @ self.variants.rotation[0].T
        linearised = torch.cat([rest, given], -1) @ self._design[0].T
        change = (self.variants.weight[0, variant] ** 2 * (linearised**2 - residual**2)).sum(-1)
        constant, linear, precision = (term[0] for term in self._site)
        stand_in = constant + linear * offset - 0.5 * precision * offset**2
        ratio = 0.5 * change - math.log(2 * self.curves.half_width) - stand_in
        return ratio.masked_fill(offset.abs() > self.curves.half_width, -torch.inf), log_weight

    def _exact_flux(self, rest: Tensor, kept: Tensor, shared: Tensor) -> Tensor:
        values = torch.cat([torch.ones_like(kept[..., :1]), rest[..., :-2], kept], -1)
        values[..., GREY] += rest[..., -2]
        for target, first in (("theta", 1), ("residuals", 2)):
            if span := self.problem.directions.get(target):
                values[..., first : first + len(span)] += shared[..., span]
        flux = copy.deepcopy(self.model).float().grouped_flux(values.mT.float(), rest[:, 0, -1].float())
        flux = flux.reshape(*kept.shape[:2], -1)
        if span := self.problem.directions.get("bands"):
            by_band = shared[..., span] @ torch.tensor(self.problem.calibrated_bands(self.index)).T
            flux = flux * (-LOG_FLUX_PER_MAG * by_band).exp()[..., self.model.band]
        return flux


def _offset_factor(mean: Tensor, error: Tensor, half_width: float, included: float) -> tuple[Tensor, Tensor, Tensor]:
    """(c, h, p) of the factor exp(c + h t - p t^2 / 2) that stands in for the uniform prior of the offset t.

    `mean` and `error` describe the data's Gaussian in t together with a weak prior of precision `included`.
    """
    natural, precision = (mean / error**2)[:, None], (error**-2)[:, None]
    centre = mean.clamp(-half_width, half_width)
    reach = 7 * error / (1 + (mean - centre).abs() / (3 * error))
    start, end = (centre - reach).clamp(min=-half_width)[:, None], (centre + reach).clamp(max=half_width)[:, None]
    nodes = start + (end - start) * (torch.arange(128).to(mean) + 0.5) / 128
    log_density = natural * nodes - 0.5 * (precision - included) * nodes**2
    weight = log_density.softmax(1)
    new_mean = (weight * nodes).sum(1)
    new_precision = 1 / (weight * (nodes - new_mean[:, None]) ** 2).sum(1)
    log_mass = log_density.logsumexp(1) + ((end - start)[:, 0] / (128 * 2 * half_width)).log()
    constant = log_mass - 0.5 * new_precision * new_mean**2 - 0.5 * (2 * math.pi / new_precision).log()
    return constant, new_precision * new_mean - natural[:, 0], new_precision - precision[:, 0] + included
