"""Does a survey look like the simulations?

Each supernova gets three scores, as minus the log of a nominal tail probability: the chi-squared of its fit, the
largest shift of one band against the others, and its distance from the Hubble line. The nominal distributions only
put the scores on one scale. The p-values come from ranks among simulated surveys that were fitted in the same way.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

Array = NDArray[np.floating]
CAUSES = ("light-curve shape", "one band", "Hubble residual")


@dataclass(frozen=True)
class Scores:
    by_cause: Array  # (surveys, supernovae, 3)
    chi_squared: Array  # (surveys,), per observation


@dataclass(frozen=True)
class Misfit:
    p_value: float  # of the survey as a whole
    supernova_p_value: Array  # (supernovae,): the chance that a simulated supernova scores as high
    survey_wide_p_value: Array  # (supernovae,): the chance that the worst of a simulated survey does
    score: Array  # (supernovae,)
    cause: NDArray[np.integer]  # (supernovae,), an index into CAUSES
    simulations: int

    @property
    def worst_first(self) -> NDArray[np.intp]:
        return np.argsort(-self.score, kind="stable")


def misfit_scores(chi_squared: Array, observations: Array, band_pull: Array, grey: Array, grey_err: Array) -> Scores:
    """All arguments are (surveys, supernovae), or broadcast to that; NaN marks a failed fit, which scores zero."""
    observations = np.broadcast_to(observations, chi_squared.shape)
    spread = 2 / (9 * observations)  # Wilson-Hilferty: the cube root of a chi-squared is nearly normal
    shape = (np.cbrt(chi_squared / observations) - 1 + spread) / np.sqrt(spread)
    residual = np.abs(grey - np.ma.median(np.ma.masked_invalid(grey), 1, keepdims=True).filled(0))
    scatter = 1.4826 * np.ma.median(np.ma.masked_invalid(residual), 1, keepdims=True).filled(0)
    hubble = residual / np.hypot(scatter, grey_err)
    # The band's pull is the largest of about seven, of either sign.
    tails = [log_ndtr(-shape), log_ndtr(-np.abs(band_pull)) + np.log(14), log_ndtr(-hubble) + np.log(2)]
    counted = (observations * np.isfinite(chi_squared)).sum(1).clip(min=1)
    return Scores(np.nan_to_num(-np.stack(tails, -1)), np.nansum(chi_squared, 1) / counted)


def misfit_test(observed: Scores, simulated: Scores, survey: int = 0) -> Misfit:
    """Test one of the `observed` surveys. As a whole it is judged by its worst supernova and its total chi-squared."""
    score, null = observed.by_cause[survey].max(-1), simulated.by_cause.max(-1)
    statistics = (np.append(null.max(1), score.max()), np.append(simulated.chi_squared, observed.chi_squared[survey]))
    # Ranking the observed survey among the simulated ones, as one of them, makes the p-value exact.
    ranks = np.sort([_tail(values, values) for values in statistics], 0)
    combined = -(ranks[0] + 1e-6 * ranks[1])
    return Misfit(
        p_value=float(_tail(combined[-1:], combined[:-1])[0]),
        supernova_p_value=_tail(score, null.ravel()),
        survey_wide_p_value=_tail(score, null.max(1)),
        score=score,
        cause=observed.by_cause[survey].argmax(-1),
        simulations=len(null),
    )


def _tail(values: Array, null: Array) -> Array:
    return (len(null) - np.searchsorted(np.sort(null), values) + 1) / (len(null) + 1)
