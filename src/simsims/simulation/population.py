"""How a survey's population parameters give each supernova its grey offset and its dust."""

import importlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from simsims.errors import SimsimsError
from simsims.simulation.models import R_V_RANGE, Model


@dataclass(frozen=True)
class Hosts:
    """What is true of the host galaxies in a batch of surveys; each is (surveys, supernovae)."""

    log_mass: Tensor
    high_mass: Tensor
    redshift: Tensor


class Population:
    """The standard population. Subclass it and override any of the three methods.

    Each receives the parameters by their plain names, as (surveys, supernovae) tensors: a parameter that is split by
    host class already has the value of each supernova's class. Each returns (surveys, supernovae), and must take
    its random numbers from `generator`.
    """

    def grey(self, parameters: Mapping[str, Tensor], hosts: Hosts, generator: torch.Generator) -> Tensor:
        """Grey offset in magnitudes; positive is fainter."""
        scatter = torch.empty_like(hosts.log_mass).normal_(generator=generator)
        return parameters["dM"] * hosts.high_mass + parameters["sigma_0"] * scatter

    def a_v(self, parameters: Mapping[str, Tensor], hosts: Hosts, generator: torch.Generator) -> Tensor:
        """Host extinction in V, in magnitudes."""
        return -parameters["tau_A"] * torch.empty_like(hosts.log_mass).uniform_(generator=generator).neg_().log1p_()

    def r_v(self, parameters: Mapping[str, Tensor], hosts: Hosts, generator: torch.Generator) -> Tensor:
        """Host R_V: a normal truncated to R_V_RANGE, drawn through its inverse distribution function."""
        mean, width = parameters["mu_R"], math.sqrt(2) * parameters["sigma_R"]
        if not width.any():
            return mean
        start, end = (torch.erf((edge - mean) / width.clamp(min=1e-12)) for edge in R_V_RANGE)
        level = start.lerp(end, torch.empty_like(hosts.log_mass).uniform_(generator=generator))
        return (mean + width * level.clamp(-1 + 1e-7, 1 - 1e-7).erfinv()).clamp(*R_V_RANGE)


def load_population(model: Model) -> Population:
    """The model's population. This imports the module that `_target_` names, so it is never called on stored runs."""
    if not model.population:
        return Population()
    arguments: dict[str, Any] = dict(model.population)
    target = arguments.pop("_target_")
    module, _, name = target.rpartition(".")
    try:
        kind = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise SimsimsError(
            f"Model {model.name}: cannot import {target} ({error}). Put the module beside the hypotheses "
            "file or on PYTHONPATH."
        ) from error
    if not (isinstance(kind, type) and issubclass(kind, Population)):
        raise SimsimsError(f"Model {model.name}: {target} must be a subclass of simsims.Population.")
    try:
        return kind(**arguments)
    except TypeError as error:
        raise SimsimsError(f"Model {model.name}: cannot create {target}: {error}.") from error
