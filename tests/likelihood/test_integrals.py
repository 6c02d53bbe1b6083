"""The integrals against analytic answers, plain quadrature and brute force."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import logsumexp

import simsims
from simsims import Effects, Model, Prior
from simsims.likelihood.closed_form import GreyDustLikelihood, r_v_nodes, r_v_weights
from simsims.likelihood.grid import adapt_grids, refine
from simsims.likelihood.laplace import Marginal
from simsims.physics.light_curve import coefficients
from tests.support import mock_problem, standard


@given(st.floats(-0.5, 3), st.floats(0.02, 0.3), st.floats(0.05, 1))
def test_closed_form_matches_quadrature(a_v, sigma, tau):
    covariance, centre = np.array([[0.004, -0.003], [-0.003, 0.006]]), np.array([0.05, a_v])
    precision = np.linalg.inv(covariance)
    terms = [
        stats.multivariate_normal(centre, covariance).logpdf([0, 0]),
        *precision @ centre,
        *precision.ravel()[[0, 1, 3]],
    ]
    found = GreyDustLikelihood(*torch.tensor(terms)).log_integral(
        *torch.tensor([-0.1, sigma**2, tau], dtype=torch.float64)
    )
    grey, dust = np.linspace(-1.5, 1.5, 301), np.linspace(max(0, a_v - 1), max(0, a_v) + 0.8, 601)
    density = stats.multivariate_normal(centre, covariance).pdf(np.stack(np.meshgrid(grey, dust), -1))
    density *= stats.norm(-0.1, sigma).pdf(grey) * stats.expon(scale=tau).pdf(dust)[:, None]
    assert float(found) == pytest.approx(
        np.log(integrate.simpson(integrate.simpson(density, x=grey), x=dust)), abs=2e-3
    )


@given(st.floats(1, 5), st.floats(0.001, 8))
def test_r_v_weights_give_the_truncated_normals_mean(mean, width):
    nodes = r_v_nodes(80)
    weights = r_v_weights(nodes, *torch.tensor([mean, width], dtype=torch.float64))
    assert float(weights @ nodes) == pytest.approx(
        stats.truncnorm((0.5 - mean) / width, (6 - mean) / width, mean, width).mean()
    )


@pytest.mark.parametrize("supernovae", [3, 200])
def test_evidence_of_a_gaussian_step_is_analytic(small, supernovae):
    """Only the grey offsets are measured, so the data are jointly normal and the dust priors integrate to one."""
    random = np.random.default_rng(0)
    high, error = np.arange(supernovae) % 2 == 0, random.uniform(0.02, 0.1, supernovae)
    hosts = tuple(replace(small.survey.supernovae[0], log_mass=11.0 if massive else 9.0) for massive in high)
    models = [
        Model(name, {**standard(base).priors, "sigma_0": 0.1, "dM": step}, standard(base).split)
        for name, base, step in (("none", "M0-global", 0.0), ("step", "dM-split", Prior("normal", 0.1, 0.0)))
    ]
    problem = replace(
        small, survey=replace(small.survey, supernovae=hosts), models=models, effects=Effects(peculiar_velocity=200)
    )
    variance = 0.1**2 + error**2 + (5 / np.log(10) * 200 / 299_792.458 / hosts[0].z_cosmo) ** 2
    grey = random.normal(-0.05 * high, np.sqrt(variance))
    marginal = Marginal(
        torch.tensor(stats.norm(grey, error).logpdf(0)),
        *(torch.zeros(supernovae, *shape).double() for shape in ([7], [7, 7])),
    )
    marginal.linear[:, 0], marginal.precision[:, 0, 0] = torch.tensor(grey / error**2), torch.tensor(error**-2)
    none, step = (refine(grid) for grid in adapt_grids(problem, marginal))
    covariance = np.diag(variance) + 0.1**2 * np.outer(high, high)
    assert none.log_evidence == pytest.approx(stats.norm(0, np.sqrt(variance)).logpdf(grey).sum(), abs=0.01)
    assert step.log_evidence == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(grey), abs=0.01)
    precision = 100 + (high / variance).sum()
    expected = {"mean": (high * grey / variance).sum() / precision, "std": precision**-0.5}
    assert step.moments()["dM"] == pytest.approx(expected, abs=0.02 * expected["std"])
    samples = step.sample(20_000, random)
    assert [samples["dM"].mean(), samples["dM"].std()] == pytest.approx(
        list(expected.values()), abs=0.07 * expected["std"]
    )
    assert stats.kstest(samples["mu_R_high"], stats.uniform(1, 4).cdf).statistic < 0.02


def test_evidence_matches_brute_force_monte_carlo():
    """Two supernovae of five points each: few enough to average the exact likelihood over draws from the prior."""
    problem = mock_problem(12, mock_parameters={"dM": -0.5, "tau_A": 0.6, "mu_R": 2.0})
    pair = [
        next(sn for sn in problem.survey.supernovae if sn.high_mass == high and len(set(sn.band)) == 7)
        for high in (False, True)
    ]
    near_peak = [
        [np.where(sn.band == band, abs(sn.phase - 8), 99).argmin() for band in np.unique(sn.band)[[0, 1, 3, 5, 6]]]
        for sn in pair
    ]
    pair = [sn.keep(np.array(rows)) for sn, rows in zip(pair, near_peak, strict=True)]
    survey = replace(problem.survey, supernovae=tuple(pair)).with_error_floor(0.06)
    tau_split = replace(standard("dM-local"), name="tau", split=("tau_A", "sigma_0"))
    problem = replace(problem, survey=survey, models=[*problem.models, tau_split], effects=Effects(time_offset=1.0))
    random, outer, inner, expected = np.random.default_rng(0), 2000, 100, []
    for model in problem.models:
        drawn = {name: prior.value(random.random((outer, 1))) for name, prior in model.parameters.items()}
        total = 0
        for sn, curve, host in zip(survey.supernovae, problem.light_curves, ("low", "high"), strict=True):
            own = {kind: drawn.get(model.parameter_name(kind, host), fixed) for kind, fixed in model.priors.items()}
            size, width = (outer, inner), own["sigma_R"] + 1e-9
            edges = [stats.norm.cdf(edge, own["mu_R"], width) for edge in (0.5, 6)]
            r_v = stats.norm.ppf(random.uniform(*edges, size), own["mu_R"], width)
            a_v, draws = random.exponential(own["tau_A"], size), outer * inner
            shape, offset = torch.tensor(random.normal(size=(draws, 43))), torch.tensor(random.uniform(-1, 1, draws))
            values = coefficients(shape, *(torch.tensor(column.ravel()) for column in (0 * a_v, a_v, r_v)))
            flux, data = curve(values, offset).numpy().reshape(*size, -1) / sn.flux_err, sn.flux / sn.flux_err
            # The grey offset only scales a light curve, so each one is used with many.
            scale = 10 ** (-0.4 * random.normal(own["dM"] * sn.high_mass, own["sigma_0"], (30, *size)))
            chi_squared = data @ data - 2 * scale * (flux @ data) + scale**2 * (flux**2).sum(-1)
            total += (
                np.log(np.exp(-chi_squared / 2).mean((0, 2)) + 1e-300) - np.log(np.sqrt(2 * np.pi) * sn.flux_err).sum()
            )
        expected.append(logsumexp(total) - np.log(outer))
    answer = simsims.evidence(problem, draws=4000).answer
    correction = np.array(list(answer.details["importance_sampling"]["log_evidence_correction"].values()))
    assert np.ptp(expected) > 0.5
    np.testing.assert_allclose(answer.log_evidence + correction, expected, atol=0.15)
    np.testing.assert_allclose(
        answer.log_evidence - answer.log_evidence.mean(), expected - np.mean(expected), atol=0.15
    )
