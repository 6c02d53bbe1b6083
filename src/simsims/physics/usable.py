"""Leave out the observations that the spectral model cannot describe."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from simsims.errors import SimsimsError
from simsims.physics.passbands import Passband
from simsims.physics.sed import Sed
from simsims.survey.survey import LeftOut, Survey


def usable_observations(survey: Survey, sed: Sed, passbands: Mapping[str, Passband]) -> Survey:
    """Keep the points inside the SED's phases, in bands that lie inside its wavelengths; record the rest."""
    first, last = sed.phase_knots[[0, -1]]
    bluest, reddest = sed.wavelength_knots[[0, -1]]
    kept, left_out = [], list(survey.left_out)
    for supernova in survey.supernovae:
        usable = np.ones(len(supernova), bool)
        for band in np.unique(supernova.band):
            if band not in passbands:
                raise SimsimsError(
                    f"{supernova.name}: there is no passband named {band}. Give its curve in data.filters."
                )
            blue, red = np.array(passbands[band].edges) / (1 + supernova.z_helio)
            if blue < bluest or red > reddest:
                rows = supernova.band == band
                reason = f"band {band} is outside the SED's {bluest:.0f} to {reddest:.0f} Å in the rest frame"
                left_out.append(LeftOut(supernova.name, reason, int(rows.sum())))
                usable &= ~rows
        outside = usable & ((supernova.phase < first) | (supernova.phase > last))
        if outside.any():
            reason = f"phase outside the SED's {first:g} to {last:g} days"
            left_out.append(LeftOut(supernova.name, reason, int(outside.sum())))
        usable &= ~outside
        if usable.any():
            kept.append(supernova.keep(usable))
        else:
            left_out.append(LeftOut(supernova.name, "no observation inside the SED's range", 0, whole=True))
    return replace(survey, supernovae=tuple(kept), left_out=tuple(left_out))
