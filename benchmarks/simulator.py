"""Complete CSP simulations a second, beside the jitted flux kernel of the bayesn package.

Ours draws every parameter, latent and noise value. The kernel gets its latents and spline matrices ready-made, and
makes noise-free fluxes for the survey padded to its longest light curve, as that package does. The last line is JSON.
"""

import json
import statistics
import time
from collections.abc import Callable

import numpy as np

import simsims
from simsims.allocator import keep_freed_memory
from simsims.physics.distance import distance_modulus
from simsims.simulation.problem import Problem
from simsims.simulation.simulator import Simulator
from simsims.training.simulations import SHARD_SURVEYS


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:])  # the first call compiles and warms up


def bayesn_kernel(problem: Problem) -> Callable[[], object]:
    import jax
    from bayesn import SEDmodel

    model, supernovae, random = SEDmodel(load_model="M20_model"), problem.survey.supernovae, np.random.default_rng(0)
    count, longest = len(supernovae), max(map(len, supernovae))
    phase, bands, mask = np.zeros((longest, count)), np.zeros((longest, count), int), np.zeros((longest, count))
    for index, sn in enumerate(supernovae):
        phase[: len(sn), index], mask[: len(sn), index] = sn.phase, 1
        bands[: len(sn), index] = [model.band_dict[band] for band in sn.band]
    weights = model._calculate_band_weights(
        *(np.array([getattr(sn, key) for sn in supernovae]) for key in ("z_helio", "mwebv"))
    )
    splines = model.J_t_map(phase.ravel(), model.tau_knots, model.KD_t).reshape(longest, count, -1).transpose(1, 2, 0)
    rows = np.array([19 + np.floor(phase), 19 + np.ceil(phase), phase % 1])
    latents = [
        random.normal(size=count),
        random.exponential(0.3, count),
        model.W0,
        model.W1,
        random.normal(0, 0.05, (count, 9, 6)),
    ]
    moduli = distance_modulus([sn.z_cosmo for sn in supernovae])
    jax.config.update("jax_enable_x64", False)  # float32 like ours: over twice as fast as the package's float64
    arguments = jax.device_put(
        [model.M0, *latents, moduli, random.uniform(1, 5, count), bands, mask, splines, rows, weights]
    )
    kernel = jax.jit(model.get_flux_batch)
    return lambda: kernel(*arguments).block_until_ready()


def main() -> None:
    keep_freed_memory()  # as `simsims train` does; it applies to both sides
    problem = simsims.load_problem(simsims.DataSettings(source="csp"))
    simulator, seeds = Simulator(problem), iter(range(100))
    ours = SHARD_SURVEYS / median_seconds(lambda: simulator.simulate(SHARD_SURVEYS, next(seeds)), 9)
    theirs = 1 / median_seconds(bayesn_kernel(problem), 60)
    print(
        json.dumps(
            {"surveys_per_second": round(ours), "bayesn_per_second": round(theirs, 1), "ratio": round(ours / theirs, 1)}
        )
    )


if __name__ == "__main__":
    main()
