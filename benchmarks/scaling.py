"""Time and memory of simulation, training and evidence for mock surveys of growing size. The last line is JSON.

Each stage of each size runs in a process of its own. Memory is the peak above that of the process after its imports.
An exponent is the slope of the log of the cost against the log of the size, between the two largest, once the cost of a
survey of four is taken off: 1 is linear. Training is timed over 128 steps, once it is under way.
"""

import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import ClassVar

import torch
from lightning import Callback

import simsims
from simsims.allocator import keep_freed_memory
from simsims.networks.estimator import Estimator
from simsims.training.loop import fit
from simsims.training.simulations import Simulations

SIZES = (4, 86, 860, 2000)  # the first measures the fixed overhead
STAGES = ("simulation", "training", "evidence")


class Clock(Callback):
    times: ClassVar[list[float]] = []

    def on_train_batch_end(self, *_: object) -> None:
        self.times.append(time.perf_counter())


def measure(stage: str, supernovae: int) -> dict[str, float]:
    def peak_mb() -> float:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)

    keep_freed_memory()
    settings = simsims.TrainSettings(
        simulation=simsims.SimulationSettings(per_model=340, validation=128, focus=0),
        network=simsims.NetworkSettings(compression_simulations=3),
        trainer=simsims.TrainerSettings(max_steps=224, batch_size=64),
        callbacks={"clock": {"_target_": f"{__name__}.Clock"}},
    )
    simsims.load_problem(simsims.DataSettings(supernovae=2))  # finishes the imports
    before = peak_mb()
    problem = simsims.load_problem(simsims.DataSettings(supernovae=supernovae))

    start = time.perf_counter()
    if stage == "simulation":
        simulations = Simulations(problem, settings, Estimator(problem, settings.network), torch.device("cpu"))
        simulations.fit_compressor()
        simulations.build()
    elif stage == "training":  # on the bank that the simulation stage left
        with tempfile.TemporaryDirectory() as folder:
            fit(problem, settings, Path(folder), [], resume=False)
    else:
        simsims.evidence(problem, draws=64, sensitivity="none")
    seconds = Clock.times[-1] - Clock.times[-129] if stage == "training" else time.perf_counter() - start
    return {"seconds": round(seconds, 1), "memory_mb": round(peak_mb() - before)}


def main() -> None:
    if len(sys.argv) == 3:
        print(json.dumps(measure(sys.argv[1], int(sys.argv[2]))))
        return
    summary: dict[str, dict] = {stage: {} for stage in STAGES}
    with tempfile.TemporaryDirectory() as cache:
        for stage, costs in summary.items():
            for size in SIZES:
                command, environment = (
                    [sys.executable, __file__, stage, str(size)],
                    {**os.environ, "SIMSIMS_CACHE": cache},
                )
                costs[size] = json.loads(subprocess.check_output(command, env=environment).splitlines()[-1])
                print(stage, size, costs[size], flush=True)
            fixed, first, last = (costs[SIZES[place]] for place in (0, -2, -1))
            growth = {key: (last[key] - fixed[key]) / (first[key] - fixed[key]) for key in fixed}
            costs["exponent"] = {key: round(math.log(own, SIZES[-1] / SIZES[-2]), 2) for key, own in growth.items()}
    print(json.dumps(summary))


if __name__ == "__main__":
    main()
