"""Compiles windfill/native when the package is built. To do so by hand: pip install ziglang; python hatch_build.py

Zig's compiler comes from the package index, so none need be installed. Without it, $CXX is used if it is Clang, as in
the conda recipe. If neither works, the package is built all the same, and runs on torch.
"""

from __future__ import annotations

import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

NATIVE = Path(__file__).parent / "windfill" / "native"
FLAGS = "-x c++ -std=c++17 -O3 -shared -s -fno-exceptions -fno-rtti -fno-strict-aliasing -fno-math-errno -Wno-psabi"
# One library for each width of vectors, so that an install that is shared between machines runs on all of them.
X86_FEATURES = {128: "", 256: "avx2 fma", 512: "avx2 fma avx512f avx512dq avx512vl"}
X86 = platform.machine().lower() in ("x86_64", "amd64")
ZIG_SYSTEMS = {"linux": "linux-gnu.2.17", "darwin": "macos", "win32": "windows-gnu"}


def compiler(features: list[str]) -> list[str]:
    if not find_spec("ziglang"):
        return [*shlex.split(os.environ.get("CXX", "clang++")), "-nostdlib++", *(f"-m{name}" for name in features)]
    target = f"{'x86_64' if X86 else 'aarch64'}-{ZIG_SYSTEMS[sys.platform]}"
    return [sys.executable, "-m", "ziglang", "cc", "-target", target, "-mcpu=" + "+".join(["baseline", *features])]


def compile_kernels() -> None:
    for stale in NATIVE.glob("*.kernels"):  # even if the compiler fails: they may not fit this source
        stale.unlink()
    with tempfile.TemporaryDirectory() as work:
        caches = {"ZIG_GLOBAL_CACHE_DIR": work, "ZIG_LOCAL_CACHE_DIR": work}  # the home folder may be read-only
        for bits, features in (X86_FEATURES if X86 else {128: ""}).items():
            flags, made = [*FLAGS.split(), *["-fPIC"] * (os.name != "nt")], Path(work, f"{bits}.kernels")
            files = str(NATIVE / "src" / "exports.cpp"), "-o", str(made)
            subprocess.run([*compiler(features.split()), *flags, *files], check=True, env=os.environ | caches)
            shutil.copy(made, NATIVE)


if __name__ == "__main__":
    compile_kernels()
else:
    from hatchling.builders.hooks.plugin.interface import BuildHookInterface

    class KernelsHook(BuildHookInterface):
        def initialize(self, version: str, build_data: dict[str, Any]) -> None:
            try:
                compile_kernels()
            except (OSError, KeyError, subprocess.CalledProcessError) as error:
                print(f"windfill's kernels were not compiled, so it will run on torch alone: {error}", file=sys.stderr)
                return
            build_data["artifacts"].append("*.kernels")
            build_data["pure_python"] = False
            build_data["tag"] = "py3-none-" + sysconfig.get_platform().replace("-", "_").replace(".", "_")
