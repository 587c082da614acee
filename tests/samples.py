"""Small made-up data with known answers."""

import numpy as np
import pandas as pd
import torch
import xarray as xr

from windfill.geo.sphere import Frame, dot, lat_lon
from windfill.models.base import Task

MS = {"units": "m s-1"}


def stations(lat, lon, u, v):
    """`u` and `v` are (station,) or (time, station)."""
    lat = np.atleast_1d(np.asarray(lat, float))
    u, v = (np.atleast_2d(np.asarray(part, float) + 0 * lat) for part in np.broadcast_arrays(u, v))
    times = pd.date_range("2024-01-01", periods=len(u), freq="h")
    dims = ("time", "station")
    coords = {"time": times, "lat": ("station", lat), "lon": ("station", np.atleast_1d(np.asarray(lon, float)))}
    return xr.Dataset({"u": (dims, u, MS), "v": (dims, v, MS)}, coords)


def points(lat, lon):
    lat, lon = np.broadcast_arrays(np.atleast_1d(np.asarray(lat, float)), np.atleast_1d(np.asarray(lon, float)))
    return xr.Dataset(coords={"lat": ("point", lat), "lon": ("point", lon)})


def scattered(lat, lon, radius_km, count, seed=0):
    """Random places in a disc."""
    random = np.random.default_rng(seed)
    xy = radius_km * np.sqrt(random.random(count)) * np.exp(2j * np.pi * random.random(count))
    return lat_lon(Frame.at(lat, lon).unproject(xy))


def spin(lat, lon, axis=(6.0, -4.0, 5.0)):
    """u and v of a solid rotation: smooth everywhere, the poles included."""
    frame = Frame.at(lat, lon)
    velocity = np.cross(axis, frame.origin)
    return dot(velocity, frame.x_axis), dot(velocity, frame.y_axis)


def waves(lat, lon):
    """u and v of a weather-like field over some hundreds of km."""
    return 5 + 3 * np.sin(np.asarray(lat) / 2.5), 3 * np.cos(np.asarray(lon) / 3.5)


def network(count=40, hours=1, lat=45.0, lon=-40.0, radius_km=500, seed=0):
    lat, lon = scattered(lat, lon, radius_km, count, seed)
    noise = np.random.default_rng(seed).normal(0, 0.5, (2, hours, count))
    return stations(lat, lon, *(np.array(waves(lat, lon))[:, None] + noise))


def grid(lat, lon, field=waves, hours=1):
    u, v = np.broadcast_arrays(*field(*np.meshgrid(lat, lon, indexing="ij")), np.zeros((hours, len(lat), len(lon))))[:2]
    dims, times = ("time", "latitude", "longitude"), pd.date_range("2024-01-01", periods=hours, freq="h")
    return xr.Dataset(
        {"u10": (dims, u.astype(float), MS), "v10": (dims, v.astype(float), MS)},
        {"time": times, "latitude": np.asarray(lat), "longitude": np.asarray(lon)},
    )


def plane_task(channels):
    """Five context points and two targets."""
    xy, values = (torch.arange(size).mul(1.7).sin() for size in (14, 5 * channels))
    xy = xy.view(1, 7, 2)
    return Task(xy[:, :5], values.view(1, 5, -1), torch.ones(1, 5, dtype=torch.bool), xy[:, 5:], torch.ones(1))


def covariances(result):
    uu, vv, uv = result.u_std.values**2, result.v_std.values**2, result.uv_cov.values
    return np.stack([uu, uv, uv, vv], -1).reshape(*uu.shape, 2, 2)


def refuse_to_compute(*_, **__):
    raise AssertionError("something was computed")
