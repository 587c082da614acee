"""Sets up .venv in this folder, and runs one job in it. It needs only Python and the package index.

python dev.py demo    install windfill, and write windfill-demo/wind.nc and wind.png
python dev.py test    install everything, escnn included, and run the tests; more words go to pytest
python dev.py lint    run ruff and mypy
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).parent.absolute()
PYTHON = ROOT / ".venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
TORCH = "torch==2.13.0"


def module(*words: str) -> None:
    if status := subprocess.run([PYTHON, "-m", *words], cwd=ROOT).returncode:
        sys.exit(status)


def install(*, for_development: bool) -> None:
    if not PYTHON.exists():
        venv.create(ROOT / ".venv", with_pip=True)
    print("Installing into .venv; the first time takes a few minutes.", file=sys.stderr)
    module("pip", "install", "--quiet", TORCH, "--editable", ".[dev]" if for_development else ".")
    if for_development:
        # Without its dependencies: one of them needs a Fortran compiler, and serves only 3-D groups.
        module("pip", "install", "--quiet", "--no-deps", "escnn==1.0.11")


if __name__ == "__main__":
    job, *rest = sys.argv[1:] or [""]
    if job not in ("demo", "test", "lint"):
        sys.exit(__doc__)
    install(for_development=job != "demo")
    if job == "demo":
        module("windfill", "demo", *rest)
    elif job == "test":
        module("pytest", *rest)
    else:
        module("ruff", "check")
        module("ruff", "format", "--check")
        module("mypy")
