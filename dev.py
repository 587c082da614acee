"""Sets up .venv in this folder, and runs one job in it. It needs only Python and the package index.

python dev.py demo     install windfill, and write windfill-demo/wind.nc and wind.png
python dev.py test     install everything, escnn included, and run the tests; more words go to pytest
python dev.py quick    the same, but only the quick tests, and with no install if one was done
python dev.py lint     run ruff and mypy
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).parent.absolute()
PYTHON = ROOT / ".venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
TORCH = "torch==2.13.0; python_version < '3.13'"  # the tested release, which a later Python may have no wheel of
OLDEST, NEWEST_FOR_ESCNN = (3, 11), (3, 12)


# Old Pythons must parse this file to be told so: hence no := and quoted annotations.
def objection(version: "tuple[int, ...]", job: str) -> str:
    """Why this Python cannot do the job, or nothing."""
    if version < OLDEST:
        return "windfill needs Python 3.11 or later"
    if version > NEWEST_FOR_ESCNN and job != "demo":
        return f"`{job}` needs Python 3.11 or 3.12, since escnn needs NumPy 1 (`demo` runs on later ones too)"
    return ""


def check_python(job: str) -> None:
    """Stop if the Python that would do the job cannot. That is the one in .venv, once there is one."""
    python = str(PYTHON) if PYTHON.exists() else sys.executable
    version = tuple(
        map(int, subprocess.check_output([python, "-c", "import sys; print(*sys.version_info[:2])"]).split())
    )
    if objection(version, job):
        whose, way_out = (".venv has", "Delete .venv, and run") if PYTHON.exists() else ("this is", "Run")
        sys.exit(
            f"dev.py: {objection(version, job)}, and {whose} {version[0]}.{version[1]}. "
            f"{way_out}, for example: python3.12 dev.py {job}"
        )


def module(*words: str) -> None:
    status = subprocess.run([PYTHON, "-m", *words], cwd=ROOT).returncode
    if status:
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
    if job not in ("demo", "test", "quick", "lint"):
        sys.exit(__doc__)
    check_python(job)
    if job != "quick" or not any(PYTHON.parent.glob("pytest*")):
        install(for_development=job != "demo")
    if job == "demo":
        module("windfill", "demo", *rest)
    elif job == "test":
        module("pytest", *rest)
    elif job == "quick":
        module("pytest", "-m", "quick", *rest)
    else:
        module("ruff", "check")
        module("ruff", "format", "--check")
        module("mypy")
