"""Distances in the flat LCDM cosmology that the BayeSN models were trained in."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

HUBBLE_CONSTANT = 73.24  # km/s/Mpc
MATTER_DENSITY = 0.28
SPEED_OF_LIGHT = 299_792.458  # km/s


@cache
def _cosmology() -> Any:
    from astropy.cosmology import FlatLambdaCDM  # slow to import, and `inspect` has no use for it

    return FlatLambdaCDM(H0=HUBBLE_CONSTANT, Om0=MATTER_DENSITY)


def distance_modulus(redshift: ArrayLike) -> NDArray[np.float64]:
    """Distance modulus in magnitudes."""
    return np.asarray(_cosmology().distmod(redshift).value)


def peculiar_velocity_scatter(redshift: ArrayLike, velocity: float) -> NDArray[np.float64]:
    """Scatter of the distance modulus (mag) from velocities of rms `velocity` (km/s), to first order in v/c."""
    return 5 / np.log(10) * velocity / (SPEED_OF_LIGHT * np.asarray(redshift, np.float64))
