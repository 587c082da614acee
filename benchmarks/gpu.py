"""A GPU beside the CPU, on the bundled US stations: are the answers the same, and how much sooner do they come?

python benchmarks/gpu.py [--device cuda|cuda:N|mps|cpu] [--model M] [--resolution DEG] [--hours N]

The exit status is 1 if the answers differ. With --device cpu it only checks itself.
"""

from __future__ import annotations

import argparse
import sys
import warnings
from functools import partial

import numpy as np
import torch
import xarray as xr
from harness import seconds

import windfill
from windfill.models.registry import resolve_device

TOLERANCE = 0.02  # m/s
US = (-125, 24, -66, 50)


def archive(hours: int) -> xr.Dataset:
    """The demo's reports, a little changed from hour to hour."""
    demo = windfill.open_stations(windfill.DEMO_STATIONS)
    times = demo.time.values[0] + np.arange(hours) * np.timedelta64(1, "h")
    reports = demo.isel(time=[0] * hours).assign_coords(time=times)
    changes = np.random.default_rng(0).normal(0, 0.3, (2, *reports.u.shape))
    return reports.assign(
        {name: reports[name].copy(data=reports[name] + change) for name, change in zip("uv", changes, strict=True)}
    )


def largest_difference(a: xr.Dataset, b: xr.Dataset) -> float:
    """In m/s, of the winds and their spreads. It is NaN if either has a gap that the other lacks."""
    ours, theirs = (wind[["u", "v", "u_std", "v_std"]].to_dataarray().values for wind in (a, b))
    return float(np.abs(ours - theirs)[np.isfinite(ours) | np.isfinite(theirs)].max())


def compare(label: str, reports: xr.Dataset, device: str, repeats: int, **settings: object) -> bool:
    """Prints a line, and says whether the answers agree. The times include the way to the device and back."""
    rivals = [partial(reports.steercnp.infer, bbox=US, device=name, **settings) for name in ("cpu", device)]
    difference = largest_difference(*(work() for work in rivals))  # which also warms both up
    on_cpu, on_device = np.min([[seconds(work, 1) for work in rivals] for _ in range(repeats)], 0)  # by turns
    agree = difference <= TOLERANCE
    print(
        f"{label:<22} cpu {on_cpu:.2f} s  {device} {on_device:.2f} s  {on_cpu / on_device:.2f} times as fast  "
        f"largest difference {difference:.4f} m/s  {'ok' if agree else f'OVER {TOLERANCE}'}",
        flush=True,
    )
    return agree


def count(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--device", default="mps" if torch.backends.mps.is_available() else "cuda")
    parser.add_argument("--model", default="default")
    parser.add_argument("--resolution", type=float, default=0.25, metavar="DEG")
    parser.add_argument("--hours", type=count, default=24, help="of the archive (default: 24)")
    parser.add_argument("--repeats", type=count, default=3, help="of each timing (default: 3)")
    args = parser.parse_args()
    warnings.simplefilter("ignore", windfill.WindfillWarning)
    try:
        device = resolve_device(args.device)
        name = torch.cuda.get_device_name(device) if device.type == "cuda" else device.type
        print(f"torch {torch.__version__}: {name}, beside {torch.get_num_threads()} CPU thread(s)")
        check = partial(compare, device=args.device, repeats=args.repeats, model=args.model, resolution=args.resolution)
        hour, hours = archive(1), archive(args.hours)
        background = hour.steercnp.infer(resolution=1, bbox=(-130, 20, -60, 55), model="gp", device="cpu")[["u", "v"]]
        agreements = [
            check("an hour", hour),
            check("as exact values", hour, obs_error=0),
            check(f"{args.hours} hours", hours),
        ]
        if windfill.load_model(args.model).takes_background:
            agreements.append(check("with a background", hour, background=background))
    except windfill.WindfillError as error:
        parser.error(str(error))
    return 0 if all(agreements) else 1


if __name__ == "__main__":
    sys.exit(main())
