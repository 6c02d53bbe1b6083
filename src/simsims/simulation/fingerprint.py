"""Digests of everything that determines a problem's simulations.

A part that format 1 did not have is left out while it has the value that format 1 implied. So a bank or an
interrupted run of that format is found again under the same key.
"""

import hashlib
import inspect
import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from simsims.physics.distance import peculiar_velocity_scatter
from simsims.physics.light_curve import light_curve_models
from simsims.physics.passbands import Passband
from simsims.physics.sed import Sed
from simsims.population import catalogue
from simsims.population.custom import Population, UsersDistribution
from simsims.population.standard import MOCK_MODEL, standard_models
from simsims.simulation.problem import Problem
from simsims.simulation.simulator import Simulator
from simsims.survey.survey import OWN_PROPERTIES, Supernova, Survey

PHYSICS = "the physics"
_FORMAT_1_PHYSICS = "e76aba83a97aa8befc68"
_DESIGN = ("name", "z_helio", "z_cosmo", "mwebv", "log_mass", "peak_mjd", "mjd", "band", "flux_err", "log_mass_err")


def digest(content: object, rounded: bool = False) -> str:
    """Twenty hexadecimal digits that identify nested plain data and arrays; if `rounded`, to seven figures."""

    def plain(value: Any) -> object:
        if isinstance(value, np.ndarray) and value.dtype.kind == "f":
            return hashlib.sha256(value.astype("<f4" if rounded else "<f8").tobytes()).hexdigest()
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

    text = json.dumps(content, sort_keys=True, default=plain)
    if rounded:
        text = json.dumps(json.loads(text, parse_float=lambda number: f"{float(number):.7g}"))
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def fingerprint(problem: Problem, rounded: bool = False) -> dict[str, str]:
    """A digest of each part of the problem. Observed fluxes and prior model probabilities play no part."""
    supernovae, velocity = problem.survey.supernovae, problem.effects.peculiar_velocity
    bands = sorted({str(band) for sn in supernovae for band in sn.band})
    models = [
        [model.name, {**replace(model, question="").entry(), "weight": None}, _sources(problem, index)]
        for index, model in enumerate(problem.models)
    ]
    later = {
        PHYSICS: (physics := physics_probe()) != _FORMAT_1_PHYSICS and physics,
        "the host properties": {name: own for name, own in problem.properties.items() if name not in OWN_PROPERTIES},
        "the calibration": problem.calibration.bands and vars(problem.calibration),
        "the scatter": {sample: vars(own) for sample, own in problem.scatter.items()},
        "the samples": bool(problem.scatter or problem.calibration.bands) and [sn.sample for sn in supernovae],
        "the outliers": problem.outliers,
        "the reddening cut": problem.reddening_cut,
        # Format 1 showed a Python population one supernova at a time here, which could lose its effect.
        "the selection": bool(problem.effects.magnitude_limit and any(model.population for model in problem.models)),
    }
    parts = {
        "the survey's design": [{"flux": None} | {key: getattr(sn, key) for key in _DESIGN} for sn in supernovae],
        "the SED model": vars(problem.sed),
        "the passbands": [vars(problem.passbands[band]) for band in bands],
        "the models or their priors": [models, problem.parameter_names],
        "the effects": asdict(problem.effects) | {"peculiar_velocity": 0.0 if velocity is None else velocity},
        **{part: content for part, content in later.items() if content},
    }
    return {part: digest(content, rounded) for part, content in parts.items()}


def physics_probe() -> str:
    """A digest of what the code makes of one invented supernova, which moves with any constant or formula in it.

    The numbers are rounded far above the differences between processors.
    """
    surface = np.sin(np.arange(9.0)).reshape(3, 3) / 10
    sed = Sed(np.array([3000.0, 6000, 18_000]), np.array([-10.0, 10, 40]), surface, surface.T, np.eye(3) / 20, -19.5)
    passbands = {
        name: Passband(centre * np.array([0.9, 1, 1.1]), np.array([0.0, 1, 0]), 1e-20)
        for name, centre in (("blue", 5000.0), ("red", 16_000.0))
    }
    dates, ones = np.array([-4.5, 21.3]), np.ones(2)
    survey = Survey("", (Supernova("", 0.21, 0.2, 0.3, 11.0, 0.0, dates, np.array(list(passbands)), ones, ones),))
    (model,) = light_curve_models(survey, sed, passbands)
    exact = model(torch.linspace(1, 0.01, model.size, dtype=torch.float64)[None], torch.tensor([1.3]).double()).log()
    problem = Problem(survey, sed, passbands, [own for own in standard_models() if own.name == MOCK_MODEL])
    drawn = Simulator(problem).simulate(2, 0)[1].double().abs().log()
    rounded = [exact.round(decimals=5), drawn.round(decimals=2), peculiar_velocity_scatter(0.02, 300).round(6)]
    return digest([values.tolist() for values in rounded])


def _sources(problem: Problem, index: int) -> list[str]:
    """The code of a user's population and of further components, so that editing it does not reuse simulations."""
    users = [own.population for own in problem.distributions[index].values() if isinstance(own, UsersDistribution)]
    standard = [type(own) for own in catalogue.standard_distributions().values()]
    kinds = [
        *(type(users[0]).__mro__ if users else ()),
        *(type(p) for p in problem.models[index].parts if type(p) not in standard),
    ]
    sources = []
    for kind in kinds:
        if kind not in (Population, object):
            try:
                sources.append(Path(inspect.getfile(kind)).read_bytes().hex())
            except (OSError, TypeError):  # defined in a notebook: the class is only known by its identity
                sources.append(f"{kind!r} {id(kind)}")
    return sources
