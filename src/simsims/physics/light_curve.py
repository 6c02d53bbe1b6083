"""Noise-free fluxes of one supernova at its observed dates and bands.

The log of the spectrum at the quadrature nodes is linear in the vector of *coefficients*

    (1, theta, e..., grey, A_V R_V^-2, ..., A_V R_V^3)

so a flux is two matrix products, one exp and a weighted sum. The peak-time offset (rest-frame days, positive
for a later peak) moves the phases at which the spline and the template are read.
"""

import math
from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor, nn

from simsims.physics.distance import distance_modulus
from simsims.physics.dust import DUST_POWERS, dust_basis, dust_coefficients
from simsims.physics.passbands import Passband
from simsims.physics.quadrature import NODES, band_quadrature
from simsims.physics.sed import Sed, hsiao_template
from simsims.physics.splines import spline_basis
from simsims.survey.survey import LOG_FLUX_PER_MAG, Supernova, Survey

EXPONENT_LIMIT = 40.0  # 43 mag: keeps float32 finite, and clear of slow subnormal numbers, under any prior
GREY = -1 - len(DUST_POWERS)  # position of the grey offset among the coefficients; the dust follows it


def coefficients(shape: Tensor, grey: Tensor, a_v: Tensor, r_v: Tensor) -> Tensor:
    """Stack `shape` = (theta, e...) of (batch, 1 + residuals) and three (batch,) latents into (batch, C)."""
    return torch.cat([torch.ones_like(grey)[:, None], shape, grey[:, None], dust_coefficients(a_v, r_v)], 1)


class LightCurveModel(nn.Module):
    """The fluxes, in FLUXCAL, of one supernova's n observations. Move it with `.to(device, dtype)`."""

    response: Tensor  # (bands, T * NODES, C): exponent at each phase knot and node, per unit coefficient
    weights: Tensor  # (bands * phases, NODES)
    spline: Tensor  # (pieces, 4, T): cubic coefficients of the phase spline's weights, highest power first
    breaks: Tensor  # (pieces,): the phase at which each piece starts
    phase: Tensor  # (n,), sorted by band
    first_row: Tensor  # (n,): where each observation's band starts in `weights`
    band: Tensor  # (n,): band index, in the supernova's own order
    restore: Tensor  # (n,): from band order back to the supernova's order
    flux_err: Tensor  # (n,), in the supernova's own order

    def __init__(self, supernova: Supernova, sed: Sed, passbands: Mapping[str, Passband], modulus: float) -> None:
        super().__init__()
        names, band, counts = np.unique(supernova.band, return_inverse=True, return_counts=True)
        order = np.argsort(band, kind="stable")
        tables = [band_quadrature(passbands[name], supernova.z_helio, supernova.mwebv) for name in names]
        nodes = np.stack([table[0] for table in tables])
        weights = np.concatenate([table[1] for table in tables]) * 10 ** (-0.4 * (sed.absolute_magnitude + modulus))

        surface = np.einsum("bnl,tlc->btnc", spline_basis(sed.wavelength_knots)(nodes), sed.knot_response())
        # Grey offset and dust are the same at every phase knot, and the spline's weights sum to one.
        steady = np.concatenate([np.ones((nodes.size, 1)), dust_basis(nodes.ravel())], 1).reshape(
            len(names), 1, NODES, -1
        )
        response = np.concatenate([surface, steady.repeat(len(sed.phase_knots), 1)], -1)
        spline = spline_basis(sed.phase_knots)

        template_phase = hsiao_template().phase
        self.first_phase, self.template_rows = float(template_phase[0]), len(template_phase)
        self.band_names = [str(name) for name in names]
        self.spans = [slice(int(end - count), int(end)) for end, count in zip(counts.cumsum(), counts, strict=True)]
        self.is_sorted = bool((order == np.arange(len(order))).all())
        self.size = response.shape[-1]
        buffers = {
            "response": -LOG_FLUX_PER_MAG * response.reshape(len(names), -1, self.size),
            "weights": weights,
            "spline": spline.c.transpose(1, 0, 2),
            "breaks": spline.x[:-1],
            "phase": supernova.phase[order],
            "first_row": band[order] * self.template_rows,
            "band": band,
            "restore": np.argsort(order),
            "flux_err": supernova.flux_err,
        }
        for name, values in buffers.items():
            self.register_buffer(name, torch.tensor(np.ascontiguousarray(values)))

    def grouped_flux(self, values: Tensor, offset: Tensor) -> Tensor:
        """The fast path, for groups of draws that share a peak-time offset.

        Coefficients (groups, C, size) and offsets (groups,) give fluxes (groups * size, n).
        """
        groups, _, size = values.shape
        basis, weights = self._at_phases(offset)
        basis, limit = basis / math.log(2), EXPONENT_LIMIT / math.log(2)  # exp2 is twice as fast as exp
        at_knots = torch.bmm(self.response.flatten(0, 1).expand(groups, -1, -1), values)
        at_knots = at_knots.view(groups, len(self.spans), -1, NODES * size)
        flux = values.new_empty(len(self.phase), groups, size)
        for index, span in enumerate(self.spans):
            spectrum = torch.bmm(basis[:, span], at_knots[:, index]).clamp_(-limit, limit).exp2_()
            summed = torch.bmm(weights[:, span].reshape(-1, 1, NODES), spectrum.view(-1, NODES, size))
            flux[span] = summed.view(groups, -1, size).transpose(0, 1)
        return self._in_given_order(flux.flatten(1).T)

    def forward(self, values: Tensor, offset: Tensor) -> Tensor:
        """Coefficients (batch, C) and offsets (batch,) give fluxes (batch, n)."""
        basis, weights = self._at_phases(offset)
        spectrum = self._exponent(basis, self._at_knots(values)).clamp(-EXPONENT_LIMIT, EXPONENT_LIMIT).exp()
        return self._in_given_order((weights * spectrum).sum(-1))

    def linearise(self, values: Tensor, offset: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Fluxes (batch, n), and their derivatives by the coefficients (batch, n, C) and the offset (batch, n)."""
        basis, weights = self._at_phases(offset)
        basis_rate, weights_rate = self._at_phases(offset, rate=True)
        at_knots = self._at_knots(values)
        spectrum = self._exponent(basis, at_knots).clamp(-EXPONENT_LIMIT, EXPONENT_LIMIT).exp()
        terms = weights * spectrum
        by_offset = -(weights_rate * spectrum + terms * self._exponent(basis_rate, at_knots)).sum(-1)
        blocks = [
            (basis[:, span, :, None] * terms[:, span, None, :]).flatten(2) @ response
            for span, response in zip(self.spans, self.response, strict=True)
        ]
        flux, by_values = terms.sum(-1), torch.cat(blocks, 1)
        return self._in_given_order(flux), self._in_given_order(by_values), self._in_given_order(by_offset)

    def _at_knots(self, values: Tensor) -> Tensor:
        return (values @ self.response.flatten(0, 1).T).view(len(values), len(self.spans), -1, NODES)

    def _exponent(self, basis: Tensor, at_knots: Tensor) -> Tensor:
        return torch.cat([basis[:, span] @ at_knots[:, index] for index, span in enumerate(self.spans)], 1)

    def _at_phases(self, offset: Tensor, rate: bool = False) -> tuple[Tensor, Tensor]:
        """Spline weights (batch, n, T) and node weights (batch, n, NODES), or their derivatives by phase."""
        phase = self.phase - offset[:, None]
        piece = torch.bucketize(phase, self.breaks[1:])
        step = (phase - self.breaks[piece])[..., None]
        cubic, square, linear, constant = nn.functional.embedding(piece, self.spline.flatten(1)).chunk(4, -1)
        # The template's first row is dark, and a phase before it stays dark.
        position = (phase - self.first_phase).clamp(0, self.template_rows - 1.001)
        row = position.long() + self.first_row
        before, after = (nn.functional.embedding(rows, self.weights) for rows in (row, row + 1))
        if rate:
            return (3 * cubic * step + 2 * square) * step + linear, (after - before) * (position > 0)[..., None]
        basis = constant.addcmul(linear.addcmul(square.addcmul(cubic, step), step), step)
        return basis, before.lerp(after, position.frac()[..., None])

    def _in_given_order(self, values: Tensor) -> Tensor:
        return values if self.is_sorted else values[:, self.restore]


def light_curve_models(survey: Survey, sed: Sed, passbands: Mapping[str, Passband]) -> list[LightCurveModel]:
    """One float64 model for each supernova."""
    moduli = distance_modulus([supernova.z_cosmo for supernova in survey.supernovae])
    return [LightCurveModel(sn, sed, passbands, float(mu)) for sn, mu in zip(survey.supernovae, moduli, strict=True)]
