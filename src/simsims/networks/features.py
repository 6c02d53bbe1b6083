"""Inputs of the set network: each supernova's summary, seen against the survey's common dust law.

Whether R_V varies shows in how far each supernova lies from the line E(B-V) = A_V / R_V that the survey shares.
Measuring from that line, in units of each supernova's errors, loses nothing and saves the network a hard step.
"""

import torch
from torch import Tensor

from simsims.simulation.models import R_V_RANGE

FEATURES = 14


def _squash(values: Tensor) -> Tensor:
    """asinh, computed stably for both signs."""
    size = values.abs()
    return (size + (size * size + 1).sqrt()).log().copysign(values)


def supernova_features(summary: Tensor, covariance: Tensor, present: Tensor) -> Tensor:
    """Features (surveys, supernovae, FEATURES).

    Args:
        summary: (surveys, supernovae, 3): grey offset, A_V and E(B-V), mag.
        covariance: (surveys, supernovae, 6): the entries gg, gA, gE, AA, AE and EE, mag^2.
        present: (surveys or 1, supernovae): 1 for a supernova that counts, 0 for one that is left out.
    """
    grey, a_v, reddening = summary.movedim(-1, 0).contiguous()
    gg, ga, ge, aa, ae, ee = covariance.movedim(-1, 0).contiguous()

    def total(values: Tensor) -> Tensor:
        return (values * present).sum(1, keepdim=True)

    slope = total(reddening) / total(a_v).clamp(min=1e-3)
    for last in (False, False, True):
        slope = slope.clamp(1 / R_V_RANGE[1], 1 / R_V_RANGE[0])
        distance, variance = reddening - slope * a_v, (ee - slope * (2 * ae - slope * aa)).clamp(min=1e-8)
        a_v_lever = (ae - slope * aa) / variance
        a_v_on_line = a_v - a_v_lever * distance
        expected = slope * a_v_on_line
        if not last:  # a Newton step, in which no single supernova counts for more than a tenth in R_V
            weight = a_v_on_line / (variance + (0.1 * expected) ** 2)
            slope = slope + total(weight * distance) / (total(weight * a_v_on_line) + 1)
    grey_lever, error = (ge - slope * ga) / variance, variance.sqrt()
    pull, signal = distance / error, expected / error
    dust_share = signal.square() / (signal.square() + 9)
    features = [
        _squash(grey / 0.2),
        _squash((grey - grey_lever * distance) / 0.2),
        _squash(a_v_on_line / 0.3) - 1,
        _squash(pull),
        _squash(signal / 3) - 1,
        2 * _squash(2 * pull / (signal.square() + 9).sqrt()),
        2 * dust_share - 1,
        _squash(pull * dust_share),
        (error / 0.04).log(),
        0.5 * ((gg - grey_lever**2 * variance).clamp(min=1e-6) / 0.05**2).log(),
        0.5 * ((aa - a_v_lever**2 * variance).clamp(min=1e-6) / 0.08**2).log(),
        _squash(grey_lever),
        _squash(a_v_lever),
        (2 * (2.5 * slope).log()).expand_as(grey),
    ]
    return torch.stack(features, -1)
