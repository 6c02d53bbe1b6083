"""The `simsims` command."""

import difflib
import os
import re
import signal
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simsims.checks import check_choice
from simsims.commands import data, results, train
from simsims.commands.arguments import hydra_arguments
from simsims.commands.job import Job
from simsims.commands.sweep import finish_sweep
from simsims.errors import SimsimsError
from simsims.progress import printable

COMMANDS: dict[str, tuple[Callable[[Job], float | None], str]] = {
    "train": (train.train, "simulate, train, validate, and apply the network to the observed survey"),
    "evaluate": (results.evaluate, "apply a trained run again, or to other fluxes of the same design"),
    "evidence": (results.evidence, "the same probabilities from the explicit likelihood, with no training"),
    "simulate": (data.simulate, "write one mock survey, with its true values"),
    "inspect": (data.inspect, "show what was read, used and left out, and why"),
    "fetch": (data.fetch, "download a public sample ahead of time"),
    "cache": (data.cache, "list or clear the stored simulation banks"),
}


def config_folder() -> Path:
    """conf/ lies inside the package in a wheel, and at the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parents[1] / "conf"


def run_job(config: DictConfig) -> float | None:
    """What Hydra, or one of its launchers, runs for each job."""
    command = HydraConfig.get().job.name
    for key in config:
        check_choice("A top-level key", key, {key.partition(".")[0] for key in _known_keys(command)})
    try:
        return COMMANDS[command][0](Job.from_hydra(config))
    except OSError as error:
        raise SimsimsError(
            f"{error.filename or 'A file'}: {error.strerror or error}. Fix that and run the command again."
        ) from error


def main(arguments: Sequence[str] | None = None) -> None:
    """Run `simsims COMMAND [overrides]`. A user's mistake ends with one message and no traceback."""
    command, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command in ("--help", "-h", "--version"):
        listing = "".join(f"\n  {name:<9} {summary}" for name, (_, summary) in COMMANDS.items())
        usage = f"usage: simsims COMMAND [key=value ...] [-m] [--help]\n{listing}"
        usage += "\n\nExample: simsims train model=split data=csp"
        print(f"simsims {metadata.version('simsims')}" if command == "--version" else usage)
        return
    argv, terminate = sys.argv, signal.signal(signal.SIGTERM, signal.default_int_handler)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that errors come here, and Hydra prints nothing of its own
    folder = None
    try:
        check_choice("The command", command, COMMANDS)
        prepared, folder = hydra_arguments(command, rest)
        sys.argv = [f"simsims {command}", *prepared]
        _run(command, folder, sweep="-m" in rest or "--multirun" in rest)
    except SimsimsError as error:
        _fail(str(error))
    except (HydraException, OmegaConfBaseException) as error:
        _fail(_config_message(command, error))
    except KeyboardInterrupt:
        _fail(
            "interrupted." + (f" To resume, run the same command with out={folder}" if command == "train" else ""), 130
        )
    finally:
        sys.argv = argv
        signal.signal(signal.SIGTERM, terminate)


def _run(command: str, folder: Path, sweep: bool) -> None:
    try:
        hydra.main(str(config_folder()), command, version_base="1.3")(run_job)()
    except OSError as error:
        raise SimsimsError(f"{error.filename or folder}: {error.strerror or error}.") from error
    finally:
        if command in ("train", "evidence", "evaluate") and sweep and folder.is_dir():
            finish_sweep(folder)


def _fail(message: str, status: int = 1) -> NoReturn:
    print(f"error: {printable(message)}", file=sys.stderr)
    raise SystemExit(status)


def _known_keys(command: str) -> set[str]:
    """The keys of the command's default config, read straight from its files."""

    def walk(content: Mapping[str, Any], prefix: str) -> Iterator[str]:
        for key, value in content.items():
            yield prefix + key
            yield from walk(value, f"{prefix}{key}.") if isinstance(value, Mapping) else ()

    def load(name: str, prefix: str) -> Iterator[str]:
        file = config_folder() / f"{name}.yaml"
        content: Any = OmegaConf.to_container(OmegaConf.load(file))
        prefix = "" if "@package _global_" in file.read_text("utf-8") else prefix
        for entry in content.pop("defaults", []):
            if isinstance(entry, str) and entry != "_self_":
                yield from load(f"{Path(name).parent}/{entry}", prefix)
            elif isinstance(entry, dict):
                for group, option in entry.items():
                    if not group.startswith("override"):
                        yield from [group, *(load(f"{group}/{option}", f"{group}.") if option else ())]
        yield from walk(content, prefix)

    return set(load(command, ""))


def _config_message(command: str, error: Exception) -> str:
    text = str(error).partition("\nConfig search path:")[0].strip()
    if match := re.search(r"Could not override '([^']+)'", text):
        near = difflib.get_close_matches(match[1], _known_keys(command), 1)
        return f"`simsims {command}` has no setting {match[1]}. " + (
            f"Did you mean {near[0]}?" if near else "--help lists them."
        )
    if match := re.search(r"Could not find '([\w/]+)/(.*)'", text):
        options = sorted(path.stem for path in (config_folder() / match[1]).glob("*.yaml") if path.stem != "base")
        if options:
            return f"{match[1]}={match[2]} is not an option. Choose from {', '.join(options)}."
        return f"{match[1]}={match[2]} is not installed. Install the extra that has it: joblib, slurm or optuna."
    if "Ambiguous value" in text:
        return f"{text.splitlines()[0]}. Add -m to sweep over the values, or write a list as key=[a,b]."
    cause = f" {str(error.__cause__).splitlines()[0]}" if isinstance(error.__cause__, OmegaConfBaseException) else ""
    if "override_grammar" in text:
        remedy = """Settings are written key=value; quote an unusual value as key="'a, b'"."""
        return f"Cannot read the command line: {text.splitlines()[0]}. {remedy}"
    return " ".join(text.split()) + cause
