"""A comparison to be made: the survey, the physics and the models."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simsims.errors import SimsimsError
from simsims.physics.distance import peculiar_velocity_scatter
from simsims.physics.light_curve import LightCurveModel, light_curve_models
from simsims.physics.passbands import Passband
from simsims.physics.sed import Sed
from simsims.population.component import Distribution
from simsims.population.custom import UsersDistribution, load_distributions
from simsims.population.layout import Column, Layout
from simsims.population.model import Model, used_properties
from simsims.population.priors import Prior
from simsims.simulation.effects import NO_LIKELIHOOD_REMEDY, Effects
from simsims.survey.data_settings import DataSettings
from simsims.survey.survey import Survey
from simsims.systematics.applied import Applied
from simsims.systematics.calibration import Calibration
from simsims.systematics.scatter import Scatter

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that the simulator and the likelihood share."""

    survey: Survey
    sed: Sed
    passbands: Mapping[str, Passband]
    models: Sequence[Model]
    effects: Effects = field(default_factory=Effects)
    source: DataSettings | None = None  # how the survey was read, if from files
    truth: Mapping[str, object] | None = None  # of a mock survey: its model and parameters
    sed_name: str | None = None
    stored: bool = False  # read from a checkpoint, so the code that its models name must not be run
    calibration: Calibration = field(default_factory=Calibration)
    scatter: Mapping[str, Scatter] = field(default_factory=dict)  # for every sample, or for none
    outliers: float = 0.0  # the share of outliers from the Hubble diagram
    systematics: Applied = field(default_factory=Applied)
    reddening_cut: float | None = None  # mag: the largest fitted E(B-V) that a simulation may have

    def __post_init__(self) -> None:
        if not self.survey.supernovae:
            reasons = "; ".join(list(dict.fromkeys(entry.reason for entry in self.survey.left_out if entry.whole))[:3])
            raise SimsimsError(
                f"No supernova is usable ({reasons or 'none found'}). `simsims inspect` gives the details."
            )

    def changed(self, **changes: Any) -> "Problem":
        """`dataclasses.replace`, but the light curves' models are not built again unless they change."""
        other = replace(self, **changes)
        if "light_curves" in vars(self) and not changes.keys() & {"survey", "sed", "passbands"}:
            vars(other)["light_curves"] = self.light_curves
        return other

    @property
    def bands(self) -> list[tuple[str, str]]:
        """Each sample's passbands, from blue to red."""
        used = {(sn.sample, band) for sn in self.survey.supernovae for band in sn.band.tolist()}
        return sorted(used, key=lambda band: (band[0], round(self.passbands[band[1]].mean_wavelength), band[1]))

    @property
    def names(self) -> list[str]:
        return [model.name for model in self.models]

    @cached_property
    def light_curves(self) -> list[LightCurveModel]:
        return light_curve_models(self.survey, self.sed, self.passbands)

    @cached_property
    def properties(self) -> dict[str, Array]:
        """(supernovae,) by name: host mass, redshift, and those that the models use."""
        used = used_properties(self.models)
        found = {
            name: np.array([sn.value_of(name) for sn in self.survey.supernovae])
            for name in dict.fromkeys(["log_mass", "redshift", *used])
        }
        for name in used:
            if np.isnan(found[name]).any():
                raise SimsimsError(
                    f"A model uses {name}, and {self.survey.names[np.isnan(found[name]).argmax()]} has none. Load the "
                    "survey with that model among its `models`."
                )
        return found

    @cached_property
    def mass_errors(self) -> Array:
        """(supernovae,) dex; zero unless effects.mass_uncertainty is on."""
        errors = [sn.log_mass_err if self.effects.mass_uncertainty else 0.0 for sn in self.survey.supernovae]
        if None in errors and "log_mass" in used_properties(self.models):
            unknown = self.survey.names[errors.index(None)]
            raise SimsimsError(f"effects.mass_uncertainty needs a host-mass error, and {unknown} has none.")
        return np.array([error or 0.0 for error in errors])

    @cached_property
    def layouts(self) -> list[Layout]:
        medians = {name: float(np.median(values)) for name, values in self.properties.items()}
        return [Layout(model, self.effects.split_prior, self.sed.residuals, medians) for model in self.models]

    @cached_property
    def distributions(self) -> list[dict[str, Distribution]]:
        """Each model's, by latent. This imports the Python populations."""
        if self.stored and (models := [model.name for model in self.models if model.population]):
            raise SimsimsError(f"The Python population of {models[0]} is not run from a stored run. Use load_problem.")
        return [load_distributions(model) for model in self.models]

    @cached_property
    def priors(self) -> list[dict[str, Prior]]:
        """Each model's free parameters."""
        return [layout.priors for layout in self.layouts]

    @cached_property
    def columns(self) -> dict[str, Column]:
        """The free parameters of all models: the columns of every table of parameters."""
        return {name: column for layout in self.layouts for name, column in layout.columns.items()}

    @property
    def parameter_names(self) -> list[str]:
        return list(self.columns)

    @cached_property
    def directions(self) -> dict[str, range]:
        """The shared directions that some model or the calibration moves, and their places among all of them."""
        targets = {part.target for model in self.models for part in model.shifts}
        sizes = {"theta": "theta" in targets, "residuals": self.sed.residuals * ("residuals" in targets)}
        spans, start = {}, 0
        for target, size in (sizes | {"bands": len(self.calibration.bands)}).items():
            if size:
                spans[target], start = range(start, start + size), start + size
        return spans

    def calibrated_bands(self, index: int) -> Array:
        """Which of the calibration's bands each band of a supernova is: (its bands, all), of ones and zeros."""
        sample, names = self.survey.supernovae[index].sample, self.light_curves[index].band_names
        return np.array([[(sample, name) == band for band in self.calibration.bands] for name in names], float)

    @cached_property
    def scale_spreads(self) -> Array:
        """The standard deviations of each supernova's ln s and ln t: (supernovae, 2)."""
        scatters = [self.scatter.get(supernova.sample, Scatter()) for supernova in self.survey.supernovae]
        return np.array([[own.scatter_spread, own.residual_spread] for own in scatters])

    @cached_property
    def distance_scatter(self) -> Array:
        """Each supernova's scatter from peculiar velocities, in magnitudes."""
        redshifts = [sn.z_cosmo for sn in self.survey.supernovae]
        return peculiar_velocity_scatter(redshifts, self.effects.peculiar_velocity or 0.0)

    @property
    def log_model_prior(self) -> Array:
        total = sum(model.weight for model in self.models)
        return np.array([math.log(model.weight / total) for model in self.models])

    def parameter_values(self, model: NDArray[np.integer], quantiles: NDArray[np.floating]) -> Array:
        """Prior quantiles (surveys, parameters) under the models (surveys,) as values; NaN where a model has none."""
        values, names = np.full(quantiles.shape, np.nan), self.parameter_names
        for index, priors in enumerate(self.priors):
            for name, prior in priors.items():
                values[model == index, names.index(name)] = prior.value(quantiles[model == index, names.index(name)])
        return values

    @property
    def selects(self) -> bool:
        """Whether a simulation must pass a cut on its light curve."""
        return self.effects.magnitude_limit is not None or self.reddening_cut is not None

    def why_no_likelihood(self) -> str | None:
        """What the explicit likelihood cannot integrate, if anything."""
        for index, model in enumerate(self.models):
            start = f"The explicit likelihood cannot integrate the Python population of model {model.name}"
            if model.population and self.stored:
                return f"{start}: a stored run never runs the code that it names."
            for latent, own in self.distributions[index].items() if model.population else ():
                if isinstance(own, UsersDistribution) and not own.has_density:
                    return f"{start}: it overrides {latent}() but not {latent}_log_density()."
        return self.effects.why_no_likelihood()

    def require_likelihood(self) -> None:
        if reason := self.why_no_likelihood():
            raise SimsimsError(f"{reason} {NO_LIKELIHOOD_REMEDY}")
