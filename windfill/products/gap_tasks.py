"""The work of filling a record, as Dask tasks that each hold the series of one station and its neighbours."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple
from uuid import uuid4

import dask.array
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from scipy.spatial import cKDTree

from windfill.errors import WindfillWarning, notice
from windfill.geo.sphere import chord, unit_vectors
from windfill.geo.tiles import REACH_KM
from windfill.inference.engine import Engine
from windfill.inference.points import Points
from windfill.products.faults import find_faults
from windfill.products.patching import worth_patching
from windfill.products.response import Site, filled_moments
from windfill.products.withholding import Series, folds, withheld_moments

FIELDS = ("u", "v", "u_var", "v_var", "uv_cov", "filled")
_CANDIDATES, _NEIGHBOURS, _NEIGHBOURS_FOR_FAULTS = 28, 20, 8
# With this many reports a site's own regression no longer needs the model, which costs far more.
_ENOUGH_REPORTS, _ENOUGH_WITH_BACKGROUND_ALONE = 3000, 100
_MOST_NOTICES = 3  # for one station


class _Checked(NamedTuple):
    series: Series  # without the flagged reports
    fault: np.ndarray
    wanted: np.ndarray  # the steps to fill


@dataclass(frozen=True)
class Job:
    """What all the tasks share."""

    engine: Engine
    names: list[str]
    places: Points
    times: np.ndarray  # rising
    hours: np.ndarray
    spacing_km: float | None  # the background's, if the model takes one
    replace_flagged: bool

    def fields(self, columns: list[dask.array.Array], useful: np.ndarray) -> tuple[dask.array.Array, ...]:
        """FIELDS (stations, fields, steps), and the faults (stations, steps), which need no filling.

        `columns` are the parts of a Series, with a chunk for each station. Only `useful` stations serve as neighbours.
        """
        name, graph = f"fill-gaps-{uuid4().hex}", dict[tuple[object, ...], object]()
        job, read, checked, modelled, faults = (f"{part}-{name}" for part in ("job", "read", "check", "model", "flag"))
        points, located = unit_vectors(self.places.lat, self.places.lon), self.places.located()
        near, fold_of = _nearest(points, located, located & useful), dict[int, object]()
        graph[job, 0] = self
        for number, fold in enumerate(folds(points, np.flatnonzero(located))):
            around = np.setdiff1d(np.concatenate([near[k] for k in fold]), fold)
            stations = [*fold.tolist(), *around.tolist()]
            graph[modelled, number] = partial(_model, stations, len(fold)), (job, 0), [(checked, k) for k in stations]
            fold_of |= dict.fromkeys(fold.tolist(), (modelled, number))
        for k, others in enumerate(part.tolist() for part in near):
            graph[read, k] = _read, [(column.name, k, *[0] * (column.ndim - 1)) for column in columns]
            graph[checked, k] = partial(_check, k), (job, 0), [(read, j) for j in (k, *others)]
            graph[name, k, 0, 0] = partial(_fill, k), (job, 0), [(checked, j) for j in (k, *others)], fold_of.get(k)
        each, steps = (1,) * len(near), (len(self.hours),)
        fields = _array(name, graph, columns, (each, (len(FIELDS),), steps), np.float32)
        flags = {(faults, k, 0): (_faults, (checked, k)) for k in range(len(near))}
        return fields, _array(faults, flags, [fields], (each, steps), np.int8)


def _array(name: str, graph: dict, needs: list, chunks: tuple, dtype: type) -> dask.array.Array:
    return dask.array.Array(HighLevelGraph.from_collections(name, graph, needs), name, chunks, dtype)


def _nearest(points: np.ndarray, located: np.ndarray, useful: np.ndarray) -> list[np.ndarray]:
    near, candidates = [np.empty(0, int)] * len(points), np.flatnonzero(useful)
    tree = cKDTree(points[candidates])
    for k in np.flatnonzero(located):
        distance, index = tree.query(points[k], _CANDIDATES + 1, distance_upper_bound=float(chord(REACH_KM)))
        found = candidates[index[np.isfinite(distance)]]
        near[k] = found[found != k]
    return near


def _read(chunks: list[np.ndarray]) -> Series:
    return Series(*(chunk[0] for chunk in chunks))


def _references(background: np.ndarray, neighbours: list[Series], most: int) -> np.ndarray:
    """(steps, series): the background where there is one, then the nearest neighbours that have enough reports."""
    winds = np.column_stack([background[:, :0], *(other.winds for other in neighbours)])
    return np.column_stack([background[:, worth_patching(background)], winds[:, worth_patching(winds)[:most]]])


def _check(station: int, job: Job, series: list[Series]) -> _Checked:
    own, fault = series[0], np.zeros(len(job.hours), np.int8)
    references = _references(own.background[:, :1], series[1:], _NEIGHBOURS_FOR_FAULTS)
    faults = find_faults(job.hours, own.winds, references, bool(np.isfinite(own.background).any()))
    for found in faults:
        fault[found.steps] = np.where(fault[found.steps], fault[found.steps], found.kind)
    if faults:
        longest = sorted(faults, key=lambda found: -len(found.steps))[:_MOST_NOTICES]
        told = [f"from {_date(job, f.steps[0])} to {_date(job, f.steps[-1])} {f.description}" for f in longest]
        told += [f"{len(faults) - len(longest)} shorter faults"] * (len(faults) > len(longest))
        outcome = "replaced" if job.replace_flagged else "kept, but not learnt from; see --replace-flagged"
        notice(f"{job.names[station]}: {'; '.join(told)}. {np.count_nonzero(fault):,} flagged reports are {outcome}.")
    sound = replace(own, winds=np.where(fault, np.complex64(np.nan), own.winds))
    return _Checked(sound, fault, np.isnan((sound if job.replace_flagged else own).winds))


def _faults(checked: _Checked) -> np.ndarray:
    return checked.fault[None]


def _date(job: Job, step: int) -> str:
    return str(job.times[step])[:16].replace("T", " ")


def _model(stations: list[int], in_fold: int, job: Job, checked: list[_Checked]) -> dict[int, np.ndarray]:
    """The moments at those of the fold's stations, which come first, that have gaps and a short record."""
    reports = np.array([np.isfinite(one.series.winds).sum() for one in checked])
    enough = _ENOUGH_REPORTS if np.count_nonzero(reports) > 1 else _ENOUGH_WITH_BACKGROUND_ALONE
    hidden = [k for k in range(in_fold) if checked[k].wanted.any() and reports[k] < enough]
    if not hidden:
        return {}
    places, series = job.places[np.array(stations)], [one.series for one in checked]
    moments = withheld_moments(job.engine, job.hours, places, series, np.array(hidden), job.spacing_km)
    return {stations[k]: part for k, part in zip(hidden, moments, strict=True)}


def _fill(station: int, job: Job, checked: list[_Checked], modelled: dict[int, np.ndarray] | None) -> np.ndarray:
    (own, _, wanted), moments = checked[0], np.zeros((5, len(job.hours)))
    if wanted.any():
        references = _references(own.background, [other.series for other in checked[1:]], _NEIGHBOURS)
        guess = modelled[station].astype(float) if modelled and station in modelled else None
        moments = np.where(wanted, filled_moments(Site(job.hours, own.winds, own.error), references, guess), 0)
    if np.isnan(moments).any():
        message = f"{job.names[station]} has no sound report, neighbour or background, so its gaps stay NaN."
        warnings.warn(message, WindfillWarning, stacklevel=2)
    return np.vstack([moments, wanted & np.isfinite(moments[0])], dtype=np.float32)[None]
