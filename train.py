"""`python train.py ...` is `simsims train ...`."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

if __name__ == "__main__":
    if find_spec("simsims") is None:  # the environment that `make` set up has not been activated
        python = Path(__file__).parent / ".venv" / "bin" / "python"
        if not python.exists() or Path(sys.prefix).resolve() == python.parents[1].resolve():
            sys.exit("error: simsims is not installed. Run `make install`, or `pip install .`")
        os.execv(python, [str(python), *sys.argv])

    from simsims.commands.main import main

    main(["train", *sys.argv[1:]])
