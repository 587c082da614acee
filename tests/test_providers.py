# A sample file reads best on one line.
# ruff: noqa: E501
import numpy as np
import pandas as pd
import pytest
from test_tables import assert_the_report

import windfill
from windfill.io.tables import providers
from windfill.io.tables.columns import ROLES
from windfill.io.tables.loading import read_places, read_tables
from windfill.io.tables.providers import PROVIDERS, FormerZone, Holds, Provider, Quality
from windfill.io.tables.times import TimeOptions
from windfill.schema.units import parse_unit
from windfill.schema.winds import WindOptions

pytestmark = pytest.mark.quick
STATION_LIST = "DWD's list of stations"
# Each says that station 7 had 10 knots (5.144 m/s) from the west at 13:00 UTC on 15 March 2024.
# The list of stations places it, and any temperature is 10 °C.
SAMPLES = {
    STATION_LIST: "Stations_id;Stationshoehe;Geogr.Breite;Geogr.Laenge\n7;30;48.5;-3.25\n",
    "NOAA Aviation Weather Center": "raw_text,station_id,observation_time,wind_dir_degrees,wind_speed_kt\nx,7,2024-03-15T13:00:00Z,270,10\n",
    "Iowa Environmental Mesonet, in knots": "station,valid,tmpf,drct,sknt,alti\n7,2024-03-15 13:00,50,270,10,29.92\n",
    "Iowa Environmental Mesonet, in mph": "station,valid,tmpf,drct,sped,alti\n7,2024-03-15 13:00,50,270,11.5,29.92\n",
    "NOAA ISD": 'STATION,DATE,WND\n7,2024-03-15T13:00:00,"270,1,N,0051,1"\n',
    "NOAA GHCNh": "Station_ID|Year|Month|Day|Hour|Minute|wind_direction|wind_speed|wind_speed_Measurement_Code\n7|2024|3|15|13|0|270|5.1|N\n",
    "NOAA NDBC": "#STN YYYY MM DD hh mm WDIR WSPD GST WVHT\n7 2024 03 15 13 00 270 5.1 9.0 1.5\n",
    "NOAA GHCNh, some columns": "STATION|DATE|wind_direction|wind_speed|wind_speed_Quality_Code\n||degrees|m/s|\n7|2024-03-15T13:00:00|270|5.1|1\n",
    "NOAA NDBC, before 2007": "YY MM DD hh WD   WSPD GST  WVHT  DPD   APD  MWD  BAR\n24 03 15 13 270  5.1  8.9 99.00 99.00 99.00 999 1011.4\n",
    "FMI": '"Havaintoasema","Vuosi","Kuukausi","Päivä","Aika [Paikallinen aika]","Puuskanopeus [m/s]","Keskituulen nopeus [m/s]","Tuulen suunnan keskiarvo [°]"\n"7","2024","3","15","15:00","9","5.1","270"\n',
    "FMI, in English": "Observation station,Year,Month,Day,Time [Local time],Wind speed [m/s],Wind direction mean [°]\n7,2024,3,15,15:00,5.1,270\n",
    "Environment Canada's GeoMet": "x,y,ID,LOCAL_DATE,LOCAL_HOUR,UTC_DATE,CLIMATE_IDENTIFIER,WIND_DIRECTION,WIND_SPEED\n-3.25,48.5,7.2024.3.15.6,2024-03-15 06:00:00,6,2024-03-15T13:00:00,7,27,18.5\n",
    "DWD": "STATIONS_ID;MESS_DATUM;QN_3;F;D;eor\n7;2024031513;3;5.1;270;eor\n",
    "DWD, every 10 minutes": "STATIONS_ID;MESS_DATUM;QN;FF_10;DD_10;eor\n7;202403151300;3;5.1;270;eor\n",
    "Météo-France SYNOP": "numer_sta;date;dd;ff;t;u\n00007;20240315130000;270;5.1;283.15;89\n",
    "Météo-France": "NUM_POSTE;AAAAMMJJHH;FF;DD;FF2;DD2;T;U\n7;2024031513;5.1;270;3.0;250;10;89\n",
    "KNMI": "# STN,YYYYMMDD,HH,DD,FF,T,U\n7,20240315,13,270,51,100,89\n",
    "MeteoSwiss, every 10 minutes": "Station/Location;Date;dkl010z0;fu3010z0;fkl010z0\n7;202403151300;270;18.5;5.1\n",
    "MeteoSwiss, hourly": "station_abbr;reference_timestamp;dkl010h0;fu3010h0\n7;15.03.2024 13:00;270;18.5\n",
    "MeteoNet": "number_sta,date,dd,ff\n7,20240315 13:00,270,5.1\n",
    "GeoSphere Austria": "time,station,dd,ff,ffx\n2024-03-15T13:00+00:00,7,270,5.1,9.0\n",
    "AEMET": "idema,fint,vv,dv\n7,2024-03-15T13:00:00,5.1,270\n",
    "Meteostat": "station,time,temp,wdir,wspd,wpgt,pres\n7,2024-03-15 13:00,10,270,18.5,30,1013\n",
    "Beijing air quality": "year,month,day,hour,TEMP,wd,WSPM,station\n2024,3,15,13,10,W,5.1,7\n",
}  # fmt: skip


@pytest.mark.parametrize("provider", PROVIDERS, ids=lambda provider: provider.name)
def test_each_provider_reads_its_sample(provider, tmp_path):
    for holds in provider.columns.values():
        assert holds.role in ROLES
        assert not holds.unit or parse_unit(holds.unit, holds.role)
    sample, stations = tmp_path / "sample.csv", tmp_path / "stations.csv"
    sample.write_text(SAMPLES[provider.name], encoding="utf-8")
    stations.write_text(SAMPLES[STATION_LIST], encoding="utf-8")
    if provider.name == STATION_LIST:
        assert read_places(sample, WindOptions()).provider is provider
    else:
        (table,) = read_tables(sample, WindOptions(), TimeOptions(), None)
        assert table.provider is provider, "an earlier entry takes the sample"
        data = windfill.open_stations(sample, stations=stations)
        assert_the_report(data)
        assert data.elevation.item() == 30
        assert "temperature" not in data or data.temperature.item() == pytest.approx(283.15)


@pytest.fixture
def read(monkeypatch, tmp_path):
    """Reads rows of (time, quality code) from a provider that has every rule."""
    provider = Provider(
        "made up",
        {"ffm", "qf"},
        {"ffm": Holds("speed", "m/s")},
        quality=(Quality("qf", {"3", "X"}), Quality("absent", {"1"})),
        timezone="+02:00",
        former_zone=FormerZone("-03:00", before="2000-01-01"),
        date_order="dmy",
    )
    monkeypatch.setattr(providers, "PROVIDERS", (provider,))

    def call(*rows, time_name="time", **options):
        lines = [f"id,lat,lon,ffm,dir,{time_name},QF", *(f"A,1,1,5,270,{time},{code}" for time, code in rows)]
        (tmp_path / "winds.csv").write_text("\n".join(lines) + "\n")
        return windfill.open_stations(tmp_path / "winds.csv", **options)

    return call


@pytest.mark.parametrize(
    ("options", "times"),
    [
        ({}, ["1999-02-01T15", "2024-02-01T10"]),
        ({"timezone": "UTC", "date_order": "mdy"}, ["1999-01-02T12", "2024-01-02T12"]),
        ({"time_name": "time (MM/DD/YYYY) (CET)"}, ["1999-01-02T11", "2024-01-02T11"]),
    ],
)
def test_a_providers_zones_and_date_order_yield_to_the_user_and_the_file(read, options, times):
    data = read(("01/02/1999 12:00", 1), ("01/02/2024 12:00", 1), **options)
    np.testing.assert_array_equal(data.time, np.array(times, "M8[ns]"))


@pytest.mark.parametrize("codes", [(1, 3, ""), (1, "X", ""), ("x", "03", 30), ("G", "3.0", "")])
def test_winds_with_a_rejected_quality_code_are_dropped_and_counted(read, caplog, codes):
    data = read(*((f"2024-03-15 1{hour}:00", code) for hour, code in enumerate(codes)))
    np.testing.assert_allclose(data.u[:, 0], [5, np.nan, 5])
    assert "1 that failed the provider's quality checks (first at line 3)" in caplog.text


def reports(tmp_path, text, **options):
    (tmp_path / "winds.csv").write_text(text, encoding="utf-8")
    return windfill.open_stations(
        tmp_path / "winds.csv", stations=pd.DataFrame({"id": [7, 97101015], "lat": 1, "lon": 1}), **options
    )


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("idema,fint,vv,dv,hr\n7,2024-03-15T00:00:00,5,270,15\n", "2024-03-15T00:00"),
        ("id,time,speed (m/s),dir,hr\n7,2024-03-15T00:00:00,5,270,50\n", "2024-03-15T00:00"),
        (SAMPLES["DWD, every 10 minutes"].replace("202403151300", "199906011200"), "1999-06-01T11:00"),
    ],
)
def test_times_that_are_not_what_they_seem(tmp_path, text, time):
    assert reports(tmp_path, text).time.values == [np.datetime64(time)]


def test_overseas_stations_of_meteo_france_need_their_zone(tmp_path):
    text = SAMPLES["Météo-France"].replace("\n7;", "\n97101015;")
    with pytest.raises(windfill.InputError, match="97101015 in local.*--timezone"):
        reports(tmp_path, text)
    assert reports(tmp_path, text, timezone="-04:00").time.dt.hour.item() == 17


@pytest.mark.parametrize(
    ("header", "cells", "u"),
    [
        (
            "WND",
            ['"999,9,C,9999,9"', '"999,9,C,0000,1"', '"999,9,9,9999,9"', '"999,9,C,9999,3"'],
            [0, 0, np.nan, np.nan],
        ),
        (
            "wind_direction,wind_direction_Quality_Code,Wind Speed,Wind Speed Measurement Code,Wind Speed Quality Code",
            ["270,1,25.1,N,3", "270,7,5,N,1", "270,,5,N,o", "270,5,5,N,A", "270,,4,,"],
            [np.nan, np.nan, np.nan, 5, 4],
        ),
    ],
)
def test_noaas_calms_and_quality_codes(tmp_path, header, cells, u):
    rows = "".join(f"7,2024-03-15T0{hour}:00:00,{cell}\n" for hour, cell in enumerate(cells))
    np.testing.assert_allclose(reports(tmp_path, f"STATION,DATE,{header}\n{rows}").u[:, 0], u)
