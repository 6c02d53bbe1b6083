"""Files that the released commit dfbcabf wrote, for a mock survey."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch

import simsims
from simsims.analysis.folder import as_started
from simsims.analysis.systematic_problems import with_stated_systematics
from simsims.simulation.fingerprint import fingerprint
from tests.support import ROOT, results, run

FOLDER = ROOT / "tests" / "analysis" / "format_1"
INTERRUPTED = [
    *("train", "data.supernovae=3", "report=false", "logger=csv", "network.width=8", "network.members=1"),
    *("network.depth=1", "network.supernova_width=4", "network.compression_simulations=3"),
    *("simulation.per_model=100", "simulation.validation=64", "simulation.coverage=16", "simulation.misfit=20"),
    *("trainer.batch_size=32", "trainer.max_steps=400", "trainer.checkpoint_every=200"),
]


def test_a_finished_run_gives_its_results_again(tmp_path):
    assert torch.load(FOLDER / "model.ckpt", weights_only=True)["format"] == 1
    simsims.write_results(simsims.evaluate(simsims.load_run(FOLDER)), tmp_path, report=False)
    then, now = results(FOLDER), results(tmp_path)
    assert then.keys() <= now.keys()
    assert now["probability"] == pytest.approx(then["probability"], abs=2e-3)
    assert now["likelihood"]["probability"] == pytest.approx(then["likelihood"]["probability"], abs=0.02)
    assert now["misfit"]["p_value"] == then["misfit"]["p_value"]


def test_an_interrupted_run_resumes_on_its_bank(tmp_path, monkeypatch, capsys):
    shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("SIMSIMS_CACHE", str(tmp_path))
    stored = sorted(tmp_path.glob("banks/*/*.npz"))
    with np.errstate():  # which restores the buffer
        np.setbufsize(2**16)  # format 1 is compared to the last bit, and numpy before 2.3 rounds a long sum by buffers
        run(*INTERRUPTED, f"out={tmp_path / 'interrupted'}")
    assert "Resuming from step 200" in capsys.readouterr().out
    assert sorted(tmp_path.glob("banks/*/*.npz")) == stored
    expected = json.loads((FOLDER / "interrupted" / "uninterrupted.json").read_text())
    assert results(tmp_path / "interrupted")["probability"] == pytest.approx(expected["probability"], abs=0.03)


def test_a_run_from_before_the_systematics_goes_on_without_them(small, tmp_path):
    real = replace(small, source=simsims.DataSettings("csp"))
    automatic, asked = (with_stated_systematics(real, simsims.Systematics(own)) for own in ("auto", "full"))
    problem, settings = as_started(FOLDER / "interrupted", automatic, simsims.TrainSettings())
    assert fingerprint(problem) == fingerprint(small)
    assert (settings.network.encoder, settings.simulation.focus, settings.trainer.max_steps) == ("linear", 0, 400)
    assert as_started(FOLDER / "interrupted", asked, settings)[0].calibration.bands
    assert as_started(tmp_path, automatic, settings)[0] is automatic
