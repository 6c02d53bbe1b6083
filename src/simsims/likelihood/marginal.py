"""What is left of a supernova's likelihood once its own shape is integrated out.

    log p(fluxes | x) = log sum_k exp(constant_k + linear_k . x - x . precision_k . x / 2),    x = (v, d)

v is the grey offset and the six dust coefficients. d are the shared directions: anything else that is linear in
magnitudes and that supernovae have in common, such as a band's zero point. The terms k are called variants; a noise
model with heavy tails has several.
"""

from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor

from simsims.physics.light_curve import GREY

KEPT = -GREY  # the length of v
ABSENT = -1e30  # the constant of a variant that only fills a place
MOST_RUNS = 8


@dataclass(frozen=True)
class Marginal:
    """With any leading dimensions, of which the last two are (supernovae, variants) for a whole survey."""

    constant: Tensor  # (...)
    linear: Tensor  # (..., 7 + directions)
    precision: Tensor  # (..., 7 + directions, 7 + directions)

    def __getitem__(self, index: int | slice | Tensor) -> "Marginal":
        return Marginal(self.constant[index], self.linear[index], self.precision[index])

    def with_directions(self, directions: list[int]) -> "Marginal":
        """The other directions are held at zero."""
        kept = [*range(KEPT), *(KEPT + index for index in directions)]
        return Marginal(self.constant, self.linear[..., kept], self.precision[..., kept, :][..., kept])

    def without_absent(self) -> list[tuple[slice, "Marginal"]]:
        """A survey as runs of supernovae that have the same variants, or whole if there are too many runs to gain."""
        kinds, counts = (self.constant < ABSENT / 2).unique_consecutive(dim=0, return_counts=True)
        if len(kinds) > MOST_RUNS:
            return [(slice(None), self)]
        runs = [slice(*ends) for ends in pairwise([0, *counts.cumsum(0).tolist()])]
        return [
            (run, Marginal(*(term[run, ~absent] for term in vars(self).values())))
            for run, absent in zip(runs, kinds, strict=True)
        ]


class GivenShared:
    """A survey's likelihood of v alone, as a function of d. What does not depend on d is laid out once."""

    def __init__(self, marginal: Marginal) -> None:
        precision, linear = marginal.precision, marginal.linear
        self.plain = Marginal(
            *(
                term[:, None].transpose(0, 2).contiguous()
                for term in (marginal.constant, linear[..., :KEPT], precision[..., :KEPT, :KEPT])
            )
        )
        # By supernova, the matrices that d multiplies: (supernovae, D, variants * ...).
        self.slope = linear[..., KEPT:].mT.contiguous()
        self.pull = precision[:, :, KEPT:, :KEPT].transpose(1, 2).flatten(2)
        self.curvature = precision[:, :, KEPT:, KEPT:].transpose(1, 2).flatten(2)
        self.quick_curvature = self.curvature.float()

    def __call__(self, shared: Tensor | None, dtype: torch.dtype = torch.float64) -> Marginal:
        """(variants, batch or 1, supernovae, ...), at d = (batch, supernovae, D). `dtype` is for the term in d^2."""
        if shared is None:
            return self.plain
        shared, curvature = shared.transpose(0, 1), self.curvature if dtype == torch.float64 else self.quick_curvature
        own, variants = shared.to(curvature), (len(self.plain.constant), -1)
        square = ((own @ curvature).unflatten(2, variants) * own[:, :, None]).sum(-1)
        change, pull = shared @ self.slope - 0.5 * square, (shared @ self.pull).unflatten(2, variants)
        constant, linear = self.plain.constant + change.transpose(0, 2), self.plain.linear - pull.transpose(0, 2)
        return Marginal(constant.contiguous(), linear.contiguous(), self.plain.precision)
