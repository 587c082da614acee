"""Filled records: their errors, the faults found, and the cost.

    python benchmarks/filling.py FILE_OR_FOLDER... --job gaps|mast|faults [--model M]
    python benchmarks/filling.py --job cost [--years 10] [--stations 100]

gaps:   a fifth of each record in one piece, or one step in 20, beside the best of ridge regressions on 8 neighbours
        and a line in time. The yardstick is tuned on the answers.
mast:   each station of NAME_stations.nc alone with NAME_background.nc, and either half of its record withheld, beside
        a linear regression on the background.
faults: the share of the reports that are flagged as they are, and the share of planted faults that are found.
cost:   `windfill fill` on a made-up hourly record, and on a tenth of it.
"""

from __future__ import annotations

import logging
import resource
import tempfile
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from accuracy import scores
from harness import WINDFILL, run
from scipy.signal import lfilter
from scipy.spatial import cKDTree
from trials import Case, arguments, cases, places_km, winds

from windfill.inference.background import backdrop
from windfill.products.faults import Kind

FEWEST_REPORTS = 100
UNIT_FACTORS = 1.944, 1 / 1.944, 2.237, 3.6  # knots, mph and km/h beside m/s
Rows = Iterator[dict[str, object]]


def with_winds(data: xr.Dataset, values: np.ndarray) -> xr.Dataset:
    parts = {"u": values.real, "v": values.imag}
    return data.assign(
        {
            name: (("time", "station"), np.where(np.isnan(values), np.nan, part), data[name].attrs)
            for name, part in parts.items()
        }
    )


def records(args: Namespace) -> Iterator[tuple[Case, xr.Dataset]]:
    for case in cases(args.paths):
        if case.kind != "grids":
            data = case.data[["u", "v"]].transpose("time", "station")
            if (long := data.u.count("time") >= FEWEST_REPORTS).any():
                yield case, data.isel(station=long.values)


def regression(inputs: np.ndarray, wanted: np.ndarray, ridge: float) -> np.ndarray:
    """Of one complex series, where it is known, on the u and v of others."""
    known, columns = np.isfinite(wanted), np.column_stack([inputs.real, inputs.imag])
    columns, usual = columns - columns[known].mean(0), wanted[known].mean()
    gram = columns[known].T @ columns[known] + ridge * np.eye(columns.shape[1])
    return usual + columns @ np.linalg.solve(gram, columns[known].T @ (wanted[known] - usual))


def yardsticks(data: xr.Dataset) -> Iterator[np.ndarray]:
    shown, hours = winds(data), (data.time - data.time[0]).values / np.timedelta64(1, "h")
    yield np.column_stack([np.interp(hours, hours[np.isfinite(one)], one[np.isfinite(one)]) for one in shown.T])
    near = cKDTree(places_km(data)).query(places_km(data), range(2, min(9, shown.shape[1]) + 1))[1]
    inputs = np.ma.masked_invalid(shown - np.nanmean(shown, 0))[:, near]
    inputs = np.where(inputs.mask, inputs.mean(-1, keepdims=True).filled(0), inputs.data)
    for ridge in (10, 30, 100, 300, 1000):
        yield np.column_stack([regression(inputs[:, k], one, ridge) for k, one in enumerate(shown.T)])


def rmse(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(abs(errors) ** 2)))


def scored(filled: xr.Dataset, truth: np.ndarray, hidden: np.ndarray) -> pd.Series:
    spread = (part.values[hidden].astype(float) for part in (filled.u_std**2, filled.v_std**2, filled.uv_cov))
    return scores((winds(filled) - truth)[hidden], *spread)


def gaps(args: Namespace) -> Rows:
    for case, data in records(args):
        truth, random = winds(data), np.random.default_rng(0)
        fifth = np.arange(len(truth))[:, None] * 5 // len(truth)
        cuts = {"outages": fifth == random.permutation(truth.shape[1]) % 5, "steps": random.random(truth.shape) < 0.05}
        for name, cut in cuts.items():
            hidden, kept = cut & np.isfinite(truth), ~cut & np.isfinite(truth)
            shown = with_winds(data, np.where(cut, np.nan, truth))
            filled = shown.steercnp.fill_gaps(model=args.model)
            ours, yardstick = (
                scored(filled, truth, hidden),
                min(rmse((guess - truth)[hidden]) for guess in yardsticks(shown)),
            )
            yield {"case": f"{case.name}, {name}", "yardstick": yardstick, "rmse": ours.rmse} | {
                "ratio": ours.rmse / yardstick,
                "cover90": ours.cover90,
                "reports_changed": abs(winds(filled) - truth)[kept].max(),
            }


def mast(args: Namespace) -> Rows:
    for case, data in records(args):
        if case.background is None:
            continue
        forecasts, rows = backdrop(case.background, data).at(data.lat.values, data.lon.values).values[..., 0], []
        for k in range(0, data.sizes["station"], -(-data.sizes["station"] // args.stations)):
            one, forecast = data.isel(station=[k]), forecasts[:, [k]]
            usable = np.isfinite((truth := winds(one)) + forecast)
            if usable.sum() < FEWEST_REPORTS:
                continue
            cut = (np.cumsum(usable)[:, None] > usable.sum() / 2) == k % 2
            shown, hidden = np.where(cut, np.nan, truth), cut & usable
            filled = with_winds(one, shown).steercnp.fill_gaps(model=args.model, background=case.background)
            line = regression(np.nan_to_num(forecast), np.where(usable, shown, np.nan)[:, 0], 1e-6)[:, None]
            rows.append(dict(scored(filled, truth, hidden), yardstick=rmse((line - truth)[hidden])))
        if rows:
            table = pd.DataFrame(rows)
            yield {"case": f"{case.name}, {len(table)} masts", **table[["yardstick", "rmse"]].mean()} | {
                "ratio": table.rmse.mean() / table.yardstick.mean(),
                "share_better": (table.rmse < table.yardstick).mean(),
                "cover90": table.cover90.mean(),
            }


def planted(series: np.ndarray, kind: Kind, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Steps and their wrong winds: 24 frozen reports, or 10% to 30% of the record turned by 40° to 180° or rescaled."""
    known = np.flatnonzero(np.isfinite(series))
    count = 24 if kind == Kind.FROZEN else int(len(known) * random.uniform(0.1, 0.3))
    steps = known[random.integers(len(known) - count) :][:count]
    if kind == Kind.FROZEN:
        return steps, series[steps[:1]]
    turn = np.exp(1j * np.radians(random.uniform(40, 180)) * random.choice([-1, 1]))
    return steps, series[steps] * (turn if kind == Kind.TURNED else random.choice(UNIT_FACTORS))


def faults(args: Namespace) -> Rows:
    def flags(data: xr.Dataset, stations: np.ndarray) -> np.ndarray:
        lazy = data.chunk().steercnp.fill_gaps(model=args.model)  # so that nothing is filled
        return lazy.fault.isel(station=stations).compute(scheduler="synchronous").values > 0

    pooled = defaultdict(list)
    for case, data in records(args):
        clean, random, found = winds(data), np.random.default_rng(0), {kind.name.lower(): [] for kind in Kind}
        order = random.permutation(clean.shape[1])
        for turn in range(18):  # each station gets each kind once, while a sixth of the others are faulty too
            spoilt, plants = clean.copy(), []
            for place, k in list(enumerate(order))[turn % 6 :: 6]:
                kind = Kind((place // 6 + turn // 6) % 3 + 1)
                steps, spoilt[steps, k] = planted(clean[:, k], kind, random)
                plants.append((kind, steps))
            each = flags(with_winds(data, spoilt), order[turn % 6 :: 6]).T if plants else []
            for (kind, steps), flagged in zip(plants, each, strict=True):
                found[kind.name.lower()].append(flagged[steps].mean() > 0.5)
        found["clean_flagged"] = flags(data, order)[np.isfinite(clean[:, order])].tolist()
        for name, hits in found.items():
            pooled[name] += hits
        yield {"case": f"{case.name}, {len(order)} stations"} | {name: np.mean(hits) for name, hits in found.items()}
    if pooled:
        yield {"case": "all"} | {name: np.mean(hits) for name, hits in pooled.items()}


def made_up_record(hours: int, stations: int) -> xr.Dataset:
    """Passing waves, seen through each site's own shelter and noise. 5% of single steps and 5% of weeks are missing."""
    random = np.random.default_rng(0)

    def lasting(count: int, kept: float) -> np.ndarray:
        return lfilter([(1 - kept**2) ** 0.5], [1, -kept], random.normal(size=(hours, 2 * count)).view(complex), axis=0)

    place = random.uniform([46, -1], [50, 5], (stations, 2))
    weather = lasting(12, 0.97) @ np.exp(1j * random.normal(0, 0.4, (12, 2)) @ place.T)
    values = weather * np.exp(random.normal(0, 0.2, 2 * stations).view(complex)) + lasting(stations, 0.6)
    outages = np.repeat(random.random((hours // 168 + 1, stations)) < 0.05, 168, axis=0)[:hours]
    values[outages | (random.random(values.shape) < 0.05)] = complex(np.nan, np.nan)
    parts = {"u": values.real, "v": values.imag}
    return xr.Dataset(
        {name: (("time", "station"), part.astype(np.float32), {"units": "m s-1"}) for name, part in parts.items()},
        {
            "time": pd.date_range("2010", periods=hours, freq="h"),
            "lat": ("station", place[:, 0]),
            "lon": ("station", place[:, 1]),
        },
    )


def cost(args: Namespace) -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "record.nc"), Path(folder, "filled.nc")
        for hours in (round(args.years * 876.6), round(args.years * 8766)):
            made_up_record(hours, args.stations).to_netcdf(source)
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            _, peak_gb = run(*WINDFILL, "fill", source, "-o", output, "--model", args.model)
            cpu_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
            yield {"case": f"{hours:,} hours, {args.stations} stations", "cpu_s": cpu_s, "peak_gb": peak_gb}


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (gaps, mast, faults, cost)}
    parser = arguments(__doc__)
    parser.add_argument("--job", choices=jobs, default="gaps")
    parser.add_argument("--model", default="default")
    parser.add_argument("--years", type=float, default=10, help="for cost")
    parser.add_argument("--stations", type=int, default=100, help="for cost; for mast, the most to try")
    args = parser.parse_args()
    logging.getLogger("windfill").setLevel(logging.ERROR)
    table = pd.DataFrame(jobs[args.job](args))
    if table.empty:
        parser.error(f"no station has {FEWEST_REPORTS} reports (and, for mast, a background)")
    table = table.set_index("case")
    if args.job in ("gaps", "mast"):
        table.loc["mean"] = table.drop(columns=["yardstick", "rmse"], errors="ignore").mean()
    print(table.to_string(float_format="{:.3f}".format, na_rep="", index_names=False))
