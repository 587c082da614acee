"""Filled records: what is learnt, what is left alone, and which faults are found."""

import re

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import windfill
from windfill.errors import InputError, WindfillWarning
from windfill.products.faults import Kind
from windfill.products.memory import Memory

HOURS = 3400  # so many that a site needs no model, which is slow


def lasting(random, shape, kept):
    noise = random.normal(size=(shape[0], 2 * shape[1])).view(complex)
    return lfilter([(1 - kept**2) ** 0.5], [1, -kept], noise, axis=0)


def true_winds(hours=HOURS, stations=6, seed=0):
    """One weather, which each site slows and turns. The first has a sea breeze, and shelter from the east."""
    random = np.random.default_rng(seed)
    weather = 3 * lasting(random, (hours, 1), 0.9) + 1
    winds = weather * random.uniform(0.7, 1.2, stations) * np.exp(1j * random.normal(0, 0.2, stations))
    winds[:, 0] *= 0.7 + 0.3 * np.cos(np.angle(weather[:, 0]))
    winds[:, 0] += 1.5j * np.sin(np.arange(hours) * np.pi / 12)
    return winds + 0.15 * (1 + abs(weather) / 2) * lasting(random, winds.shape, 0.9), weather[:, 0]


def record(winds):
    hours, stations = winds.shape
    parts = {"u": winds.real, "v": winds.imag}
    return xr.Dataset(
        {
            name: (("time", "station"), np.where(np.isnan(winds), np.nan, part), {"units": "m s-1"})
            for name, part in parts.items()
        },
        {
            "time": pd.date_range("2024-01-01", periods=hours, freq="h"),
            "station": ["=1+1", "007", "$x_1$", *(f"mast {k}" for k in range(3, stations))][:stations],
            "lat": ("station", 48 + 0.1 * (np.arange(stations) % 3)),
            "lon": ("station", 2 + 0.07 * np.arange(stations)),
        },
    )


def cut(winds, *places):
    winds = winds.copy()
    for place in places:
        winds[place] = np.nan
    return winds


def vectors(data):
    return (data.u + 1j * data.v).transpose("time", "station").values


def rms(errors):
    return np.sqrt(np.mean(abs(errors) ** 2))


def line(inputs, wanted):
    columns, known = np.column_stack([inputs.real, inputs.imag, np.ones(len(inputs))]), np.isfinite(wanted)
    return columns @ np.linalg.lstsq(columns[known], wanted[known], rcond=None)[0]


def reanalysis(weather):
    field = np.broadcast_to(weather[:, None, None], (len(weather), 9, 9))
    return xr.Dataset(
        {
            name: (("time", "lat", "lon"), part, {"units": "m s-1"})
            for name, part in (("u10", field.real), ("v10", field.imag))
        },
        {
            "time": pd.date_range("2024-01-01", periods=len(weather), freq="h"),
            "lat": 47 + np.arange(9) / 4,
            "lon": 1 + np.arange(9) / 4,
        },
    )


@pytest.mark.quick
def test_memory_is_a_gaussian_process_at_uneven_times():
    random = np.random.default_rng(0)
    hours, values = np.cumsum(random.exponential(2, 30)), random.normal(size=(30, 2))
    noise = np.where(known := random.random(30) < 0.7, random.random(30), np.inf)
    memory, kernel = Memory(hours, noise, 5.0, 0.7), 0.7 * np.exp(-abs(hours[:, None] - hours) / 5)
    gain = kernel[:, known] @ np.linalg.inv(kernel[np.ix_(known, known)] + np.diag(0.3 + noise[known]))
    np.testing.assert_allclose(memory.recall(values), gain @ values[known], atol=1e-9)
    np.testing.assert_allclose(memory.variance, 1 - (gain * kernel[:, known]).sum(1), atol=1e-9)


def test_a_long_record_teaches_the_sites_response_its_memory_and_its_spread():
    truth, _ = true_winds(8000)
    outage, steps = np.s_[1000:3000, 0], np.s_[4000::17, 0]
    shown = record(cut(truth, outage, steps, np.s_[1500:1600, 1], np.s_[::23, 2]))
    filled = shown.steercnp.fill_gaps()
    errors = vectors(filled) - truth
    assert rms(errors[outage]) < 0.6 * rms((line(truth[:, 1:], vectors(shown)[:, 0]) - truth[:, 0])[outage[0]])
    assert rms(errors[steps]) < 0.5 * rms(errors[outage])
    inside = (errors.real[outage] / filled.u_std[outage]) ** 2 + (
        errors.imag[outage] / filled.v_std[outage]
    ) ** 2 < 4.605
    strong = abs(truth[outage[0], 3]) > 5
    assert 0.85 < inside[strong].mean() < 0.96
    assert 0.85 < inside[~strong].mean() < 0.96

    assert filled.filled.equals(shown.u.isnull())
    xr.testing.assert_equal(filled[["u", "v"]].where(~filled.filled), shown)
    assert (filled.u_std > 0).equals(filled.filled)
    np.testing.assert_allclose(filled.speed_mean.where(~filled.filled), np.hypot(shown.u, shown.v), atol=1e-4)
    assert not filled.fault.any()


def test_a_site_with_little_history_falls_back_on_the_model():
    truth, _ = true_winds(40)
    others, place = record(truth).isel(station=slice(1, None)), record(truth).isel(station=[0]).drop_dims("time")
    modelled = others.steercnp.infer(place, model="gp").isel(station=0)
    empty, brief = (record(cut(truth, np.s_[n:, 0])).steercnp.fill_gaps(model="gp").isel(station=0) for n in (0, 1))
    for name in ("u", "v", "u_std"):
        np.testing.assert_allclose(empty[name], modelled[name], atol=1e-3)
    assert 0 < rms((brief.u - modelled.u)[10:]) < 0.5 * modelled.u_std.mean()
    np.testing.assert_allclose(brief.u_std[10:], modelled.u_std[10:], rtol=0.3)


def test_filled_winds_are_at_the_anemometers_own_height():
    shown = record(cut(true_winds(5)[0], np.s_[:, 0]))
    tall = shown.assign_coords(anemometer_height=("station", [80.0, *[np.nan] * 5]))
    low, high = (data.steercnp.fill_gaps(model="gp") for data in (shown, tall))
    for name in ("u", "u_std"):
        np.testing.assert_allclose(high[name][:, 0] / low[name][:, 0], np.log(80 / 0.03) / np.log(10 / 0.03), rtol=1e-3)
    mixed = shown.assign_coords(anemometer_height=("station", [10, 3, 80, 10, 2, 40.0]))
    xr.testing.assert_equal(mixed.steercnp.fill_gaps(model="gp").u[:, 1:], mixed.u[:, 1:])


def test_a_report_with_a_large_error_says_little_of_the_next_hour():
    truth, _ = true_winds()
    shown, error = cut(truth, np.s_[100, 3]), np.zeros(truth.shape)
    shown[99, 3], error[99, 3] = truth[99, 3] + 6, 10
    plain, told = record(shown), record(shown).assign(report_error=(("time", "station"), error))
    misses = [abs(vectors(data.steercnp.fill_gaps()) - truth)[100, 3] for data in (plain, told)]
    assert misses[1] < 0.4 * misses[0]


def test_one_mast_and_a_reanalysis_give_a_long_record():
    truth, weather = true_winds(1200, 1)
    shown = cut(truth, np.s_[600:])
    filled = record(shown).steercnp.fill_gaps(model="gp", background=reanalysis(weather[:1100]))
    errors = (vectors(filled) - truth)[:, 0]
    assert rms(errors[600:1100]) < 0.7 * rms((line(weather, shown[:, 0]) - truth[:, 0])[600:1100])
    assert filled.u_std[1150:].mean() > 2 * filled.u_std[600:1100].mean()  # past the background's end


def test_an_empty_mast_gets_the_background():
    truth, weather = true_winds(6, 1)
    filled = record(truth * np.nan).steercnp.fill_gaps(model="gp", background=reanalysis(weather))
    np.testing.assert_allclose(vectors(filled)[:, 0], weather, atol=1e-3)


def test_when_all_stations_stop_the_spread_grows_to_the_climates():
    truth, _ = true_winds()
    filled = record(cut(truth, np.s_[500], np.s_[1000:1200])).steercnp.fill_gaps().isel(station=3)
    assert filled.u_std[500] < 0.5 * truth[:, 3].real.std()
    assert filled.u_std[1100] == pytest.approx(truth[:, 3].real.std(), rel=0.25)


def test_faults_are_named_not_learnt_from_and_replaced_on_request(caplog):
    truth, _ = true_winds(4400)
    periods = {Kind.FROZEN: np.s_[240:264, 1], Kind.TURNED: np.s_[3400:, 2], Kind.RESCALED: np.s_[500:1300, 3]}
    spoilt, expected = cut(truth, np.s_[100:200, 3], np.s_[600:700, 4]), np.zeros(truth.shape, int)
    spoilt[periods[Kind.FROZEN]] = spoilt[240, 1]
    spoilt[periods[Kind.TURNED]] *= np.exp(-1j * np.radians(60))
    spoilt[periods[Kind.RESCALED]] *= 1.944
    for kind, period in periods.items():
        expected[period] = kind
    kept, replaced = (record(spoilt).steercnp.fill_gaps(replace_flagged=flag) for flag in (False, True))
    assert (kept.fault.values != expected).sum() < 20
    assert "007: from 2024-01-11 00:00 to 2024-01-11 23:00 the wind stays at" in caplog.text
    assert re.search(r"\$x_1\$: from 2024-05-21 .* off by \+(59|60|61)°", caplog.text)
    assert re.search(r"mast 3: from 2024-01-2.* (1.9|2) times", caplog.text)
    np.testing.assert_array_equal(vectors(kept)[expected > 0], spoilt[expected > 0])
    assert replaced.filled.equals(kept.filled | (kept.fault > 0))
    for part in (*periods.values(), np.s_[100:200, 3], np.s_[600:700, 4]):
        assert rms((vectors(replaced) - truth)[part]) < 1


def flags(winds):
    return record(winds).chunk().steercnp.fill_gaps().fault.values


def test_the_wrong_half_of_a_record_is_told_from_the_right_one():
    for wrong in (np.s_[:380, 3], np.s_[320:, 3]):
        winds, _ = true_winds(700)
        winds[wrong] *= 3.6
        assert flags(winds)[wrong].mean() == pytest.approx(Kind.RESCALED, rel=0.03)


def test_light_winds_in_whole_knots_are_not_frozen_but_a_week_of_calm_is():
    winds = true_winds(2000)[0] / 3
    knots = np.round(abs(winds) / 0.5144)
    winds = np.where(knots < 2, 0, knots) * 0.5144 * np.exp(1j * np.radians(np.round(np.angle(winds, deg=True), -1)))
    winds[1000:1168, 4] = 0
    flagged = flags(winds) > 0
    assert flagged[1000:1168, 4].all()
    assert flagged.sum() < 190


def test_a_spell_from_a_sheltered_side_is_no_change_of_unit():
    winds, _ = true_winds(700)
    # A local easterly, of which the neighbours show nothing.
    winds[300:400, 3] = -abs(winds[300:400, 3]) * np.exp(0.15j * np.sin(np.arange(100)))
    winds[:, 3] *= np.where(abs(np.angle(winds[:, 3], deg=True)) > 130, 0.45, 1)
    assert not flags(winds).any()


def test_two_stations_cannot_say_which_is_wrong():
    winds, _ = true_winds(700, 2)
    winds[200:400, 1] *= 1j
    assert not flags(winds).any()


def test_lazy_shuffled_and_transposed_records_get_the_same_answer():
    shown = record(cut(true_winds(60)[0], np.s_[10:30, 0], np.s_[::7, 2], np.s_[40])).drop_isel(time=[3, 4, 33])
    expected = shown.steercnp.fill_gaps(model="gp")
    assert expected.u.notnull().all()
    awkward = (
        shown.isel(time=np.random.default_rng(0).permutation(57)).transpose("station", "time").rename(station="id")
    )
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = awkward.chunk(time=20).steercnp.fill_gaps(model="gp")
    assert lazy.u.dims == ("id", "time")
    assert lazy.time.equals(awkward.time)
    xr.testing.assert_allclose(
        lazy.compute().rename(id="station").sortby("time").transpose("time", ...), expected, atol=1e-4
    )


def test_a_lazy_station_reads_only_some_of_a_large_network():
    shown, read = record(cut(true_winds(50, 200)[0], np.s_[5])).chunk(station=1), set()
    shown["u"] = shown.u.copy(
        data=shown.u.data.map_blocks(lambda u, block_id: read.add(block_id) or u, meta=shown.u.data._meta)
    )
    assert not shown.steercnp.fill_gaps().fault.isel(station=0).values.any()
    assert 1 < len(read) < 40


@pytest.mark.parametrize("hour", [0, [0]])
def test_a_record_of_one_hour_is_filled_by_the_model(hour):
    shown = record(cut(true_winds(1)[0], np.s_[0, 2])).isel(time=hour)
    modelled = shown.steercnp.infer(shown.isel(station=[2]).coords.to_dataset().drop_vars("time"))
    filled = shown.steercnp.fill_gaps()
    assert filled.u.dims == shown.u.dims
    np.testing.assert_allclose(filled.u.isel(station=[2]), modelled.u, atol=1e-3)


def test_a_station_with_no_position_has_only_its_own_record():
    shown = record(cut(true_winds(50, 3)[0], np.s_[20, 0], np.s_[:, 1])).assign_coords(
        lat=("station", [np.nan, np.nan, 48])
    )
    with pytest.warns(WindfillWarning, match="007 has no"):
        filled = shown.steercnp.fill_gaps(model="gp")
    assert filled.u.notnull().all("time").values.tolist() == [True, False, True]
    assert filled.filled.sum() == 1


@pytest.mark.quick
@pytest.mark.parametrize(
    ("spoil", "way_out"),
    [
        (lambda data: data.expand_dims(member=2), "Select one"),
        (lambda data: data.isel(time=[0, 1, 1]), "drop_duplicates"),
        (lambda data: data.drop_vars("time"), "dates"),
        (lambda data: data.where(data.u > 99), "give a background"),
        (lambda data: data.assign_coords(lat=data.lat + data.u / 99), "Use infer"),
        (lambda _: reanalysis(np.ones(3)), "use regrid"),
    ],
)
def test_what_is_no_record_is_refused(spoil, way_out):
    with pytest.raises(InputError, match=way_out):
        spoil(record(true_winds(4)[0])).steercnp.fill_gaps()


def test_the_command_fills_a_tables_absent_rows_and_keeps_names_as_text(cli, tmp_path):
    shown = record(cut(true_winds(30, 4)[0].round(2), np.s_[10:13], np.s_[15:20, 2]))
    shown.to_dataframe().dropna().to_csv("masts.csv")
    for output in ("out.csv", "out.nc"):
        status, _, told = cli("fill", "masts.csv", "--units", "m/s", "--model", "gp", "-o", output, "--plot", "out.svg")
        assert (status, "Filled 17 of 120" in told) == (0, True), told
        again = windfill.open_stations(output).sel(station=shown.station.values)
        assert again.u.notnull().all()
        np.testing.assert_allclose(again.u.where(shown.u.notnull().values), shown.u, atol=1e-6)
    table = pd.read_csv("out.csv", dtype={"station": str})
    assert table.groupby("station").filled.sum().to_dict() == {"'=1+1": 3, "007": 3, "$x_1$": 8, "mast 3": 3}
    assert "<!-- $x_1$ -->" in (tmp_path / "out.svg").read_text(encoding="utf-8")


def test_the_command_carries_a_mast_on_to_the_ends_of_the_background(cli):
    truth, weather = true_winds(400, 1)
    record(truth).isel(time=slice(100, 300)).to_netcdf("mast.nc")
    reanalysis(weather).to_netcdf("era5.nc")
    assert cli("fill", "mast.nc", "--background", "era5.nc", "--model", "gp", "-o", "long.nc")[0] == 0
    errors = vectors(windfill.open_stations("long.nc")) - truth
    assert rms(errors) < 0.3 * rms(truth)
    period = "--start", "2024-01-05T00:00", "--end", "2024-01-06T00:00"
    assert "Added 4 times" in cli("fill", "mast.nc", "--background", "era5.nc", *period, "-o", "day.nc")[2]


def test_filling_again_does_not_take_filled_winds_for_reports(cli):
    shown = record(cut(true_winds(30, 3)[0], np.s_[10:20, 1]))
    shown["t2m"] = (shown.u * 0 + 280).assign_attrs(standard_name="air_temperature", units="K")
    shown.to_netcdf("masts.nc")
    for source, output in (("masts.nc", "once.nc"), ("once.nc", "twice.nc")):
        assert "Filled 10 of 90" in cli("fill", source, "-o", output)[2]
    once, twice = xr.load_dataset("once.nc"), xr.load_dataset("twice.nc")
    xr.testing.assert_allclose(once, twice)
    assert [part.units_metadata for part in twice.filter_by_attrs(units="K").values()] == ["temperature: on_scale"]


@pytest.mark.parametrize(
    ("words", "way_out"),
    [
        (["-o", "out.txt"], ".csv"),
        (["-o", "masts.nc"], "also an input"),
        (["-o", "out.csv", "--plot", "out.png", "--plot-station", "mast3"], "names are mast 3"),
        (["-o", "out.csv", "--plot", "out.png", "--model", "none"], "default"),
    ],
)
def test_a_failed_command_leaves_nothing(cli, tmp_path, words, way_out):
    record(true_winds(4)[0]).to_netcdf("masts.nc")
    status, _, told = cli("fill", "masts.nc", *words)
    assert (status, way_out in told) == (1, True), told
    assert [path.name for path in tmp_path.iterdir()] == ["masts.nc"]
