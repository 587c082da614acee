"""Station records with their gaps filled. A lazy record gives a lazy result."""

from __future__ import annotations

from collections.abc import Hashable

import dask
import dask.array
import numpy as np
import xarray as xr

from windfill.errors import InputError
from windfill.inference.around_engine import covariates_for, model_name, portable
from windfill.inference.background import backdrop, description
from windfill.inference.engine import Engine
from windfill.inference.points import Points
from windfill.products.faults import Kind
from windfill.products.gap_tasks import FIELDS, Job
from windfill.products.speeds import with_speeds
from windfill.products.timetable import hours_of, tell_of_absent_steps, time_dim
from windfill.schema.anemometers import at_standard_height, report_error
from windfill.schema.cf import ATTRIBUTES, described_coordinates, global_attributes, wind_dataset
from windfill.schema.datasets import elevation_of, is_grid, space_dims
from windfill.schema.targets import Target

_FLAGS: dict[str, dict] = {
    "filled": {"long_name": "whether the wind is filled in, not reported"},
    "fault": {
        "long_name": "fault found in the report",
        "flag_values": np.array([0, *Kind], np.int8),
        "flag_meanings": " ".join(["none", *(kind.name.lower() for kind in Kind)]),
    },
}


def fill_gaps(
    stations: xr.Dataset,
    *,
    model: object = "default",
    background: xr.Dataset | None = None,
    replace_flagged: bool = False,
    device: str = "auto",
) -> xr.Dataset:
    """A standard station Dataset with its gaps filled. See the accessor's `fill_gaps`."""
    if is_grid(stations):
        raise InputError("These data are a grid, and only stations' records can be filled. For a grid, use regrid.")
    (space,), time = space_dims(stations), time_dim(stations)
    _check_record(stations, space, time, background is not None)
    stations = _reports_only(stations)
    engine = Engine(portable(model), device, None)
    tell_of_absent_steps(stations)
    # From here on the winds are on (station, time), at 10 m, with the times rising.
    record = stations if time in stations.dims else stations.expand_dims(time)
    record = record.squeeze([dim for dim in record.u.dims if dim not in (space, time)], drop=True)
    order = np.argsort(hours := hours_of(record, time))
    in_order = (np.diff(order) > 0).all()
    record = record if in_order else record.isel({time: order})
    to_standard = at_standard_height(record.assign(u=xr.ones_like(record.u, np.float32))).u.variable
    record = at_standard_height(record)

    at_stations, spacing_km, attrs = xr.Variable("part", np.empty(0, np.complex64)), None, {}
    places = Points(
        *(
            _on(part.variable, record, space).values.astype(float)
            for part in (record.lat, record.lon, elevation_of(record))
        )
    )
    if background is not None:
        ready = backdrop(background, record)
        at_stations = ready.at(places.lat, places.lon).rename(point=space).variable
        spacing_km = ready.grid.spacing_km if engine.load().model.takes_background else None
        attrs = {"windfill_background": description(background, ready.grid)}
    names = [str(name) for name in record[space].values]
    job = Job(engine, names, places, record[time].values, hours[order], spacing_km, replace_flagged)
    useful = np.ones(len(names), bool) if record.u.chunks else record.u.notnull().any(time).values
    fields, faults = job.fields(_columns(record, at_stations, engine, space, time), useful)
    if not (stations.u.chunks or at_stations.chunks):
        fields, faults = dask.compute(fields, faults, scheduler="synchronous")  # the model has its own threads
    each = {name: xr.Variable((space, time), fields[:, k]) for k, name in enumerate(FIELDS)}
    each["fault"] = xr.Variable((space, time), faults)
    for name, power in zip(FIELDS, (1, 1, 2, 2, 2), strict=False):
        each[name] = each[name] / to_standard**power
    each = each if in_order else {name: part.isel({time: np.argsort(order)}) for name, part in each.items()}
    each = each if time in stations.dims else {name: part.squeeze(time) for name, part in each.items()}
    result = _merged(stations, each, places, space)
    return result.assign_attrs(attrs, windfill_model=model_name(model))


def _check_record(stations: xr.Dataset, space: Hashable, time: Hashable, has_background: bool) -> None:
    if not stations.u.size:
        raise InputError("The data have an empty dimension, so there is nothing to do. Check the selection.")
    if others := [dim for dim, size in stations.u.sizes.items() if dim not in (space, time) and size > 1]:
        raise InputError(
            f"A record has times and stations only, and this has {others[0]!r} too. Select one of its values."
        )
    if any(set(part.dims) - {space} for part in (stations.lat, stations.lon, elevation_of(stations))):
        raise InputError(
            "The stations move, so they have no record of one place. Use infer, with their places as the target."
        )
    if not (has_background or stations.u.chunks or stations.u.notnull().any()):
        raise InputError("The record has no reports. Check the selection, or give a background.")


def _reports_only(stations: xr.Dataset) -> xr.Dataset:
    """Without the winds of an earlier fill, which would pass for reports with no spread."""
    if "filled" not in stations or stations.filled.attrs.get("long_name") != _FLAGS["filled"]["long_name"]:
        return stations
    reported = stations.filled.variable != 1  # NaN at times that were added since
    return stations.assign({name: stations[name].copy(data=stations[name].where(reported).data) for name in "uv"})


def _on(variable: xr.Variable, record: xr.Dataset, *dims: Hashable) -> xr.Variable:
    """Broadcast to `dims`, which then come first."""
    return variable.set_dims({dim: record.sizes[dim] for dim in dims} | dict(variable.sizes))


def _columns(
    record: xr.Dataset, background: xr.Variable, engine: Engine, space: Hashable, time: Hashable
) -> list[dask.array.Array]:
    """The parts of a Series, with a chunk for each station."""
    u, v = (record[name].variable.astype(np.float32) for name in "uv")
    winds = (u + np.complex64(1j) * v.where(np.isfinite(v))).where(np.isfinite(u) & np.isfinite(v))
    error = report_error(record)
    covariates = [_on(part.variable, record, space, time) for part in covariates_for(engine, record)]
    parts = (
        winds,
        xr.Variable((), np.float32(0)) if error is None else error,
        background,
        xr.Variable.concat(covariates, "part") if covariates else xr.Variable("part", np.empty(0, np.float32)),
    )
    return [_by_station(_on(part, record, space, time).data) for part in parts]


def _by_station(array: np.ndarray | dask.array.Array) -> dask.array.Array:
    chunks = (1, *array.shape[1:])
    return array.rechunk(chunks) if isinstance(array, dask.array.Array) else dask.array.from_array(array, chunks, False)


def _merged(stations: xr.Dataset, each: dict[str, xr.Variable], places: Points, space: Hashable) -> xr.Dataset:
    """The reports as they came, and the filled winds between them, on the record's own dimensions."""
    each = {name: part.set_dims(dict(stations.u.sizes)) for name, part in each.items()}
    filled = each["filled"].astype(bool)
    winds = {name: stations[name].variable.where(~filled, each[name]) for name in "uv"}
    target = Target(places.lat, places.lon, places.elevation_m, (space,), stations.lat.coords, ("lat", "lon"))
    fields = wind_dataset(winds, stations, target, "", None).data_vars
    added = {name: field.variable for name, field in fields.items()}
    spread = {"u_std": each["u_var"] ** 0.5, "v_std": each["v_var"] ** 0.5, "uv_cov": each["uv_cov"]}
    for name, part in (spread | {"filled": filled, "fault": each["fault"]}).items():
        added[name] = xr.Variable(filled.dims, part.data, (ATTRIBUTES | _FLAGS)[name])
    for name in "uv":
        added[name].attrs["ancillary_variables"] = f"{name}_std uv_cov filled fault"
    result = stations.assign(added).assign_attrs(global_attributes("Station winds, with the gaps filled"))
    for carried in result.filter_by_attrs(standard_name="air_temperature"):
        result[carried] = result[carried].assign_attrs(units_metadata="temperature: on_scale")
    return with_speeds(described_coordinates(result))
