"""`ds.steercnp`: each method is a few lines over a plain function, imported when first used."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from cartopy.crs import Projection
    from cartopy.mpl.geoaxes import GeoAxes

    Background = xr.Dataset | str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None


@xr.register_dataset_accessor("steercnp")
class SteerCNPAccessor:
    """Wind fields from any Dataset with winds and positions, found by CF attributes or the usual names."""

    def __init__(self, data: xr.Dataset) -> None:
        self._data = data

    def infer(
        self,
        target: xr.Dataset | xr.DataArray | pd.DataFrame | None = None,
        *,
        resolution: float | None = None,
        bbox: Sequence[float] | None = None,
        crs: object = None,
        spacing: float | None = None,
        model: object = "default",
        obs_error: float | None = None,
        max_distance: float | None = None,
        device: str = "auto",
        screen: bool = True,
        background: Background = None,
        height: float | None = None,
        roughness: float | xr.DataArray | None = None,
    ) -> xr.Dataset:
        """The wind and its uncertainty at the target. Given a grid, this does what `regrid` does.

        Every dimension but the stations' is kept, and each step along it is filled from its own reports
        alone. Dask-backed data give a lazy result.

        Args:
            target: a grid, a rioxarray raster or a list of points, whose dimensions and coordinates the result gets.
                The default is a `lat`, `lon` grid over the stations.
            resolution: that grid's spacing in degrees.
            bbox: that grid's (west, south, east, north), in degrees even with a `crs`.
            crs: a projection, such as "EPSG:32630", for a grid on `x` and `y`. The winds stay earth-relative.
            spacing: that grid's step, in the unit of the `crs`.
            model: "default", "convcnp", "gp", a checkpoint's path or a model object.
            obs_error: the standard error of each component of a report, in m/s. None means real
                anemometers, and 0 exact values. The spread is what another such report would differ by.
            max_distance: km from the nearest report beyond which the winds are NaN.
            device: "auto" (a CUDA GPU where there is one), "cpu", "cuda", "cuda:N" or "mps".
            screen: leave out, with a warning, anemometer reports of a gale that the neighbours contradict.
            background: a forecast or a reanalysis on any grid, as a Dataset or as paths for `open_grid`.
                The model judges from the reports how far to trust it.
            height: metres above the ground, such as a hub's, to bring the wind to by the log law. That assumes
                neutral air, and the spread does not cover the assumption.
            roughness: the law's roughness length in metres: a number, or a DataArray on the target.
                The default is 0.03 on land and 0.0002 at sea.

        Returns:
            `u`, `v`, `u_std`, `v_std`, `uv_cov`, `speed`, `direction`, `station_distance`, the expected speed
            `speed_mean`, and the expected `power_density` in W/m².
        """
        from windfill.inference.dispatch import infer_wind
        from windfill.io.opening import open_background
        from windfill.products.results import Extras, Hub, finished
        from windfill.schema.targets import TargetRequest

        extras, source = Extras(Hub(height, roughness)), _standard(self._data)
        wind = infer_wind(
            source,
            TargetRequest(target, resolution, bbox, crs, spacing),
            model=model,
            obs_error=obs_error,
            max_distance=max_distance,
            device=device,
            screen=screen,
            background=open_background(background),
        )
        return _as_lazy_as(finished(wind, source, extras), self._data, background)

    def speed_quantile(self, q: float | Sequence[float] | np.ndarray) -> xr.DataArray:
        """The speed in m/s that a result's wind stays under with the chance `q`; several lie along `quantile`."""
        from windfill.products.speeds import speed_quantile

        return speed_quantile(self._data, q)

    def exceedance(self, speed: float | Sequence[float] | np.ndarray) -> xr.DataArray:
        """The chance that a result's wind is above `speed` in m/s; several lie along `threshold`."""
        from windfill.products.speeds import exceedance

        return exceedance(self._data, speed)

    def sample(
        self,
        n: int,
        target: xr.Dataset | xr.DataArray | pd.DataFrame | None = None,
        *,
        seed: int = 0,
        resolution: float | None = None,
        bbox: Sequence[float] | None = None,
        crs: object = None,
        spacing: float | None = None,
        model: object = "default",
        obs_error: float | None = None,
        max_distance: float | None = None,
        device: str = "auto",
        screen: bool = True,
        background: Background = None,
        height: float | None = None,
        roughness: float | xr.DataArray | None = None,
    ) -> xr.Dataset:
        """`n` whole fields that the wind could be, given the stations. The other arguments are those of `infer`.

        At each point they have the mean and the covariance that `infer` gives, and their errors go together from
        place to place, but not from step to step. They pass through exact reports.

        Args:
            seed: with a member's number it fixes that member, whatever `n`, the target and the chunks.

        Returns:
            `u`, `v`, `speed` and `direction` along `member`.
        """
        from windfill.inference.dispatch import infer_wind
        from windfill.io.opening import open_background
        from windfill.products.results import Ensemble, Extras, Hub, finished
        from windfill.schema.targets import TargetRequest

        extras, source = Extras(Hub(height, roughness), Ensemble(n, seed)), _standard(self._data)
        wind = infer_wind(
            source,
            TargetRequest(target, resolution, bbox, crs, spacing),
            model=model,
            obs_error=obs_error,
            max_distance=max_distance,
            device=device,
            screen=screen,
            background=open_background(background),
        )
        return _as_lazy_as(finished(wind, source, extras, obs_error), self._data, background)

    def suggest_stations(
        self,
        n: int,
        target: xr.Dataset | xr.DataArray | pd.DataFrame | None = None,
        *,
        candidates: xr.Dataset | xr.DataArray | pd.DataFrame | str | None = None,
        weights: xr.DataArray | np.ndarray | Sequence[float] | str | None = None,
        resolution: float | None = None,
        bbox: Sequence[float] | None = None,
        crs: object = None,
        spacing: float | None = None,
        model: object = "default",
        obs_error: float | None = None,
        max_distance: float | None = None,
        device: str = "auto",
        screen: bool = True,
        background: Background = None,
        height: float | None = None,
        roughness: float | xr.DataArray | None = None,
    ) -> pd.DataFrame:
        """The `n` sites, the best first, where new stations would most reduce the error over the target.

        The other arguments are those of `infer`. The new stations are taken to be like the present ones.

        Args:
            candidates: where one may stand: a list or grid of places, or "land" for the target's points on land.
                The default is any of the target's points.
            weights: how much each point of the target counts: a DataArray on its coordinates, an array of its shape,
                or the name of one of its columns or variables.

        Returns:
            `lat`, `lon`, a candidate's labels, and in m/s the expected `gain` and the `rmse` over the target that
            is left with this site and those before it.
        """
        from windfill.io.opening import open_background
        from windfill.products.height import Hub
        from windfill.products.placement import suggest
        from windfill.schema.targets import TargetRequest

        return suggest(
            _standard(self._data),
            TargetRequest(target, resolution, bbox, crs, spacing),
            n,
            candidates=candidates,
            weights=weights,
            hub=Hub(height, roughness),
            model=model,
            obs_error=obs_error,
            max_distance=max_distance,
            device=device,
            screen=screen,
            background=open_background(background),
        )

    def regrid(
        self,
        target: xr.Dataset | xr.DataArray | pd.DataFrame | None = None,
        *,
        resolution: float | None = None,
        bbox: Sequence[float] | None = None,
        crs: object = None,
        spacing: float | None = None,
        method: str = "steercnp",
        model: object = "default",
        obs_error: float = 0.0,
        max_distance: float | None = None,
        device: str = "auto",
        height: float | None = None,
        roughness: float | xr.DataArray | None = None,
    ) -> xr.Dataset:
        """Gridded winds on another grid, or at points. The other arguments are those of `infer`.

        Outside the source the result is NaN. A coarser target gets the mean over each cell. Other
        variables are carried along bilinearly.

        Args:
            method: "steercnp" uses the model and the terrain, fills gaps and gives a spread.
                "bilinear" is the fast control.
        """
        from windfill.inference.regridding import regrid_grid
        from windfill.products.results import Extras, Hub, finished
        from windfill.schema.targets import TargetRequest

        extras, source = Extras(Hub(height, roughness)), _standard(self._data)
        wind = regrid_grid(
            source,
            TargetRequest(target, resolution, bbox, crs, spacing),
            method=method,
            model=model,
            obs_error=obs_error,
            max_distance=max_distance,
            device=device,
        )
        return finished(wind, source, extras)

    def validate(
        self,
        methods: Sequence[object] = ("default", "convcnp", "gp", "barnes"),
        *,
        folds: int = 5,
        blocks: bool = False,
        by_station: bool = False,
        max_times: int = 40,
        seed: int = 0,
        obs_error: float | None = None,
        device: str = "auto",
        background: Background = None,
    ) -> pd.DataFrame:
        """A table of each method's errors on stations that it was not shown.

        Args:
            methods: any that `infer` takes as its `model`, and "barnes". Differences are from the first.
            folds: the stations are withheld in this many parts; those within 2 km stay together.
            blocks: withhold whole areas, not stations at random.
            by_station: give the first method's errors at each station instead, the worst first.
            max_times: use at most this many steps, evenly spread.
            seed: of the random folds.
            background: as for `infer`. It adds rows for the background alone and for optimal interpolation.
        """
        from windfill.evaluation import validation
        from windfill.io.opening import open_background

        options: dict[str, Any] = {"folds": folds, "blocks": blocks, "max_times": max_times, "seed": seed}
        options["background"] = open_background(background)
        errors = validation.withheld_errors(
            _standard(self._data), methods, obs_error=obs_error, device=device, **options
        )
        return validation.by_station(errors) if by_station else validation.by_method(errors)

    def fill_gaps(
        self,
        *,
        model: object = "default",
        background: Background = None,
        replace_flagged: bool = False,
        device: str = "auto",
    ) -> xr.Dataset:
        """The stations' records with their gaps filled, on the same times. To add times, `reindex` first.

        Reports come back unchanged, and filled winds are at the same height. Dask-backed data give a lazy result.

        Args:
            model, device: as for `infer`.
            background: as for `infer`. With it, a single station is enough.
            replace_flagged: also fill the reports of a frozen instrument, a slipped vane or a changed unit.
                They are never learnt from.

        Returns:
            The record with `u_std`, `v_std` and `uv_cov` (0 at reports), `speed`, `direction`, `speed_mean`,
            `power_density`, and the flags `filled` and `fault`.
        """
        from windfill.io.opening import open_background
        from windfill.products.records import fill_gaps

        record = fill_gaps(
            _standard(self._data),
            model=model,
            background=open_background(background),
            replace_flagged=replace_flagged,
            device=device,
        )
        return _as_lazy_as(record, self._data, background)

    def plot(
        self,
        kind: str = "arrows",
        *,
        field: str | xr.DataArray | None = None,
        uncertainty: str | None = None,
        stations: xr.Dataset | None = None,
        sites: pd.DataFrame | None = None,
        time: object = None,
        projection: Projection | None = None,
        ax: GeoAxes | None = None,
        title: str | None = None,
    ) -> GeoAxes:
        """Draw the wind on a map, and return the cartopy axes.

        Args:
            kind: "arrows", "barbs", "streamlines" or "none", over the shaded speed.
            field: what to shade in place of the speed: a variable's name, such as "power_density", or a DataArray
                on the same points, such as `exceedance` gives.
            uncertainty: "shading" shades the spread in place of the speed; "ellipses" draws 50%
                confidence ellipses at the arrows' tips.
            stations: reports whose places to mark.
            sites: a table of `suggest_stations`, whose sites to mark and number.
            time: which to draw, by label or position. The default is the first.
            projection: a cartopy projection. The default suits the region.
            ax: cartopy axes to draw on.
            title: in place of the time.
        """
        from windfill.io.stations import from_dataset
        from windfill.plot.maps import plot_wind
        from windfill.plot.shading import with_shading

        data, shading = with_shading(self._data, field)
        return plot_wind(
            from_dataset(data),
            kind,
            shading=shading,
            uncertainty=uncertainty,
            sites=sites,
            stations=None if stations is None else from_dataset(stations),
            time=time,
            projection=projection,
            ax=ax,
            title=title,
        )


def _standard(data: xr.Dataset) -> xr.Dataset:
    """The layers below take only standard Datasets, so a user's own is made one here, once."""
    from windfill.io.stations import told_dataset

    return told_dataset(data)


def _as_lazy_as(result: xr.Dataset, *inputs: object) -> xr.Dataset:
    """Files are read lazily, but only a user's own Dask arrays call for a lazy result."""
    datasets = [part for part in inputs if isinstance(part, xr.Dataset)]
    lazy = any(variable.chunks for data in datasets for variable in data.variables.values())
    return result if lazy else result.compute()
