# A sample file reads best on one line.
# ruff: noqa: E501
import datetime
import gzip
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import windfill
from windfill.io.stations import StationReader

pytestmark = pytest.mark.quick
KNOT = 1852 / 3600
HEAD = "station,time,lat,lon,speed (m/s),direction\n"
WHEN = np.datetime64("2024-03-15T13:00")


@pytest.fixture
def read(tmp_path):
    def call(content, name="winds.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return windfill.open_stations(tmp_path / name, **options)

    return call


def assert_the_report(data, when=WHEN):
    """Every sample says: 10 knots from the west at 48.5 N 3.25 W."""
    assert data.u.dims == ("time", "station")
    assert (data.u.item(), data.v.item(), data.lat.item(), data.lon.item()) == pytest.approx(
        (10 * KNOT, 0, 48.5, -3.25), abs=0.05
    )
    assert data.time.values[0] == when


FORMS = {
    "plain": "station,time,lat,lon,speed_kt,direction\nA,2024-03-15T13:00Z,48.5,-3.25,10,270\n",
    "components": "ID\tDateTime\tLatitude\tLongitude\tU [km/h]\tV [km/h]\nA\t2024-03-15 14:00+01:00\t48.5\t-3.25\t18.52\t0\n",
    "german": "Station;Datum;Uhrzeit;Breite;Länge;Windböe (m/s);Windgeschwindigkeit (m/s);Windrichtung (°)\nA;15.03.2024;13:00;48,5;-3,25;20;5,144;270\n",
    "unit row": "site,timestamp,lat,lon,WS_Max,WS_Avg,WindDir\n,,deg,deg,mph,mph,degrees\nA,3/15/2024 1:00 PM,48.5,-3.25,30,11.508,W\n",
    "unit column": "id,date,hour,lat,lon,wind_speed,units,wind_direction\nA,20240315,13,48.5,-3.25,10,knots,west\n",
    "unit in cell": "name,time,lat,lon,wind speed,wind dir\nA,15 Mar 2024 13:00,48°30'N,3°15'W,10 kt,270°\n",
    "spaces": "#STN LAT LON YYYY MM DD hh mm WDIR WSPD GST MWD\n#text deg deg yr mo dy hr mn degT m/s m/s degT\nA 48.5 -3.25 2024 03 15 13 00 270 5.144 MM 90\n",
    "spaces and stamps": "id time lat lon speed (kt) dir\nA 2024-03-15 13:00:00 48.5 -3.25 10 270\n",
    "title positions": "CODIGO (WMO):;A\nLATITUDE:;48,5\nLONGITUDE:;-3,25\nData;Hora UTC;VENTO, DIREÇÃO (gr);VENTO, RAJADA (m/s);VENTO, VELOCIDADE (m/s);\n2024/03/15;1300 UTC;270;9;5,144;\n",
    "legend": "Station Name: A\nLatitude:48.5  ,Longitude: -3.25\n\nwdsp:  - Mean Wind Speed (knot)\n\ndate,ind,wdsp,ind,wddir\n15-mar-2024 13:00,2,10,2,270\n",
    "two headers": "latitude,longitude,elevation,timezone\n48.5,-3.25,30,Europe/Paris\n\ntime,wind_speed_100m (km/h),wind_speed_10m (km/h),wind_direction_10m (°)\n2024-03-15T14:00,50,18.52,270\n",
    "tens": "Longitude (x),Latitude (y),Climate ID,Date/Time (UTC),Wind Dir (10s deg),Wind Dir Flag,Wind Spd (km/h)\n-3.25,48.5,A,2024-03-15 13:00,27,,18.52\n",
    "comments": "# Wind speeds in knots\n# time zone: UTC+2\nid,time,lat,lon,speed,dir\n# checked, twice\nA,202403151500,48.5,-3.25,10,270\n\n",
    "day of year": "year,doy,hhmm,lat,lon,wspd_ms,wdir\n2024,75,1300,48.5,-3.25,5.144,270\n",
    "towards": "epoch,lat,lon,wind_speed_kn,wind_to_direction\n1710507600,48.5,-3.25,10,90\n",
    "remarks beside": "Vindhastighet;medelvärde;meter per sekund\n\nHöjd;Latitud (decimalgrader);Longitud (decimalgrader)\n30;48.5;-3.25\n\nDatum;Tid (UTC);Vindriktning;Vindhastighet;;Not:\n2024-03-15;13:00:00;270;5.144;;en; två\n",
    "listed stations": "# STN   LON(east)   LAT(north)  NAME\n# 1   5.0   52.0   De Bilt\n# 2   -3.25   48.5   Elders\n# FF : Windsnelheid (in 0.1 m/s)\n# STN,YYYYMMDD,HH,DD,FF\n2,20240315,13,270,51\n",
    "wrapped names": 'Date (DD/MM/YY),Time,lat,lon,"Wind speed\n(kt)",Wind\n15/03/24,1:00 PM,48.5,(3.25),10,Oeste\n',
    "a range in the name": "time,lat,lon,speed (kt),wind direction (0 to 360)\n2024-03-15 13:00,48.5,-3.25,10,270\n",
    "split positions": "time,lat_deg,lat_min,N/S,lon_deg,lon_min,E/W,speed (kt),dir\n2024-03-15 13:00,48,30,N,3,15,W,10,270\n",
    "a row a height": "id,time,lat,lon,height (m),speed (kt),dir\nA,2024-03-15 13:00,48.5,-3.25,100,25,270\nA,2024-03-15 13:00,48.5,-3.25,10,10,270\n",
    "a buoy's current": "time,lat,lon,u (cm/s),v (cm/s),wind speed (kt),wind direction\n2024-03-15 13:00,48.5,-3.25,9,9,10,270\n",
    "am or pm": "date,time,AM/PM,lat,lon,speed (kt),dir\n2024-03-15,01:00,PM,48.5,-3.25,10,270\n",
    "decimal hours": "date,hour,utc_offset,lat,lon,speed (kt),dir\n2024-03-15,18.5,+05:30,48.5,-3.25,10,270\n",
    "day fractions": "date,time (+05:00),lat,lon,speed (kt),dir\n2024-03-15,0.75,48.5,-3.25,10,270\n",
    "zone in the name": "time (US/Eastern),lat,lon,speed (kt),Wind direction (deg relative to true north)\n2024-03-15 09:00,48-30N,-3.25,10,270\n",
    "isd": 'STATION,DATE,LATITUDE,LONGITUDE,WND\nA,2024-03-15T13:00:00,48.5,-3.25,"270,1,N,0051,1"\nA,2024-03-15T13:00:00,48.5,-3.25,"090,3,N,0300,3"\n',
    "long": "station,time,lat,lon,variable,value,unit\nA,2024-03-15 13:00,48.5,-3.25,wind_gust,30,kt\nA,2024-03-15 13:00,48.5,-3.25,wind_direction,270,deg\nA,2024-03-15 13:00,48.5,-3.25,wind_speed,10,kt\n",
    "long, by a provider's codes": "latitude;longitude;elevation\n48,5;-3,25;30\n\nDatum;Parameter;Wert\n15.03.2024 13:00;fu3010z0;18,52\n15.03.2024 13:00;dkl010z0;270\n",
    "long, at two heights": "time,lat,lon,height,what,value\n" + "".join(f"2024-03-15 13:00,48.5,-3.25,{row}\n" for row in ("2,temp (C),9", "80,speed (kt),25", "10,speed (kt),10", "10,dir,270", "80,dir,90")),
    "units above": ",,,knots,deg\ntime,lat,lon,speed,dir\n2024-03-15 13:00,48.5,-3.25,10,270\n",
    "notes below the names": "time,speed,dir\n# lat: 48.5, lon: -3.25\nWind speed in knots\n2024-03-15 13:00,10,270\n",
    "pairs below the names": "time;speed (kt);dir\nLatitude;48,5;\nLongitude;-3,25;\n2024-03-15 13:00;10;270\n",
    "legend below": "time(UTC),T2m,RH,WS10m,WD10m\n20240315:1300,2,94,10,270\n\nWS10m: 10-m wind speed (knots)\nWD10m: direction (0 = N, 90 = E, 180 = S, 270 = W, 360 = N, all true)\nLatitude: 48.5\nLongitude: -3.25\n\nSome Agency (c), 2001-2025",
    "a remark on two lines": 'time,lat,lon,speed (kt),dir,remark\n2024-03-15 13:00,48.5,-3.25,10,270,"vane\nreplaced"\n',
    "from, whatever is denied": "# Wind direction is measured from north towards east, and is not where it blows to\ntime,lat,lon,speed (kt),dir\n2024-03-15 13:00,48.5,-3.25,10,270\n",
    "sentences": "Pier, 48.5N 3.25W\nCreated at 09:00 EST\ntime,speed,dir\nUnits: knots\n2024-03-15 14:00,10,270\nAll times are in CET (UTC+1)\n",
    "badc": "Conventions,G,BADC-CSV,1\nlocation,G,48.5,-3.25\nheight,G,74,m\nlong_name,mean_wind_speed,Mean wind speed,knots\nlong_name,max_gust_speed,Gust,mph\ndata\nob_end_time,id,src_id,mean_wind_dir,mean_wind_speed,max_gust_speed\n2024-03-15 13:00:00,5591,838,270,10,30\nend data\n",
    "a fixed offset": "latitude,longitude,utc_offset_seconds,timezone\n48.5,-3.25,-18000,America/New_York\n\ntime,wind_speed_10m (kn),wind_direction_10m\n2024-03-15T08:00,10,270\n",
    "an offset a row": "time,timezone,utc_offset_minutes,lat,lon,speed (kt),dir\n2024-03-15 18:30,Europe/Paris,330,48.5,-3.25,10,270\n",
    "towards, by a comment": "# Wind direction follows the oceanographic convention\ntime,lat,lon,speed (kt),dir\n2024-03-15 13:00,48.5,-3.25,10,90\n",
    "towards, by its unit": "time,lat,lon,speed,dir\n,,,kt,deg (to)\n2024-03-15 13:00,48.5,-3.25,10,90\n",
    "from, beside a current": "# Current direction: flowing towards. Wind direction: from 0 to 360\ntime,lat,lon,speed (kt),dir\n2024-03-15 13:00,48.5,-3.25,10,270\n",
    "unnamed am or pm": "date,time,,lat,lon,speed (kt),dir\n2024-03-15,01:00,PM,48.5,-3.25,10,270\n",
    "the least is no minute": "date,hour,lat,lon,speed (kt),dir,min,max\n2024-03-15,13,48.5,-3.25,10,270,7,14\n",
    "isd in fixed widths": "0072123450999992024031513004+48500-003250FM-12+0009XXXX V0202701N00511220001CN005\n",
    "metar": "2024/03/15 13:00\nMETAR LFXX 151300Z AUTO 27010G25KT 240V300 9999 TEMPO 09030KT=\n",
    "a zone in capitals": "# TIME IS LOGGED BY THE MET OFFICE\n# ALL TIMES ARE IN EUROPE/PARIS\nTIME,LAT,LON,SPEED (KT),DIR\n2024-03-15 14:00,48.5,-3.25,10,270\n",
    "a zone in small letters": "# all times are in cet\ntime,lat,lon,speed (kt),dir\n2024-03-15 14:00,48.5,-3.25,10,270\n",
    "a clock on a dummy day": "date,time,lat,lon,speed (kt),dir\n2024-03-15 00:00:00,1899-12-30 13:00:00,48.5,-3.25,10,270\n",
    "a month by name": "year,month,day,hour,lat,lon,speed (kt),dir\n2024,Mar,15,13,48.5,-3.25,10,270\n",
    "a day with a fraction": "year,month,day,lat,lon,speed (kt),dir\n2024,3,15.5416667,48.5,-3.25,10,270\n",
    "a forecast": "time,step,valid_time,lat,lon,speed (kt),dir\n2024-03-15 00:00,13,2024-03-15 13:00,48.5,-3.25,10,270\n",
    "a zone after a label": "# Timestamps: GMT-03:30\ntime,lat,lon,speed (kt),dir\n2024-03-15 09:30,48.5,-3.25,10,270\n",
    "a zone's code a row": "time,tz_cd,lat,lon,speed (kt),dir\n2024-03-15 08:00,EST,48.5,-3.25,10,270\n",
    "a least beside a whole clock": "date,time,min,lat,lon,speed (kt),dir\n2024-03-15,13:00,7,48.5,-3.25,10,270\n",
    "a least with a fraction": "date,hour,min,lat,lon,speed (kt),dir\n2024-03-15,13,7.5,48.5,-3.25,10,270\n",
    "long, with a statistic": "time,lat,lon,variable,stat,value\n2024-03-15 13:00,48.5,-3.25,speed (kt),Max,30\n2024-03-15 13:00,48.5,-3.25,speed (kt),Mean,10\n2024-03-15 13:00,48.5,-3.25,dir,Mean,270\n",
    "an offset after the hour's name": "date,hour UTC+05:30,lat,lon,speed (kt),dir\n2024-03-15,18.5,48.5,-3.25,10,270\n",
    "a zone after the hour's name": "date,hour_cet,lat,lon,speed (kt),dir\n2024_03_15,14,48.5,-3.25,10,270\n",
    "a very long word": f"time,lat,lon,speed (kt),dir,note\n2024-03-15 13:00,48.5,-3.25,10,270,{'a' * 50_000}\n",
    "a very long note": f"{'ab ' * 20_000}\ntime,lat,lon,speed (kt),dir\n2024-03-15 13:00,48.5,-3.25,10,270\n",
    "a count below the notes": "time,lat,lon,speed (kt),dir\n2024-03-15 14:00,48.5,-3.25,10,270\nTime zone: CET\n1 rows selected\n",
    "iem": "#DEBUG: Time Zone -> Etc/UTC\nstation,valid,lon,lat,drct,sknt,gust,peak_wind_drct\nA,2024-03-15 13:00,-3.25,48.5,270.00,10.00,M,10\n",
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_tables(read, form):
    needs_list = {"stations": pd.DataFrame({"id": ["LFXX"], "lat": 48.5, "lon": -3.25})} if form == "metar" else {}
    assert_the_report(read(FORMS[form], **needs_list))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, newline):
    data = read(
        ("Export für März\n\n" + FORMS["german"].replace("\nA;", "\nZürich;")).replace("\n", newline).encode(encoding)
    )
    assert_the_report(data)
    assert data.station.item() == "Zürich"


def test_an_accent_is_the_same_however_it_is_stored(read):
    rows = "Zu\u0308rich,2024-03-15 12:00,1,1,1,9\nZ\xfcrich,2024-03-15 13:00,1,1,1,9\n"
    assert read(HEAD + rows).station.values.tolist() == ["Zürich"]


def test_gzip_workbooks_and_dataframes(read, tmp_path):
    assert_the_report(read(gzip.compress(FORMS["plain"].encode()), "winds.csv.gz"))
    names = ["Station", "Date", "Time", "Lat", "Lon", "Speed (kt)", "Dir"]
    row = ["A", datetime.datetime(2024, 3, 15), datetime.time(13), 48.5, -3.25, 10, 270]
    book = openpyxl.Workbook()
    book.active.append(["Notes", "about the site"])
    sheet = book.create_sheet()
    for cells in (["Wind report"], [], names, row):
        sheet.append(cells)
    book.save(tmp_path / "winds.xlsx")
    assert_the_report(windfill.open_stations(tmp_path / "winds.xlsx"))
    frame = pd.DataFrame([row], columns=names)
    assert_the_report(windfill.open_stations(frame))
    assert_the_report(
        windfill.open_stations(
            frame.drop(columns=["Date", "Time"]).set_axis(pd.DatetimeIndex(["2024-03-15 14:00"], tz="Europe/Paris"))
        )
    )


@pytest.mark.parametrize(
    "content",
    [
        "STATIONS_ID;MESS_DATUM;QN_3;   F;   D;eor\n       7;2024031513;   10;   5.1;  270;eor\n",
        "numer_sta;date;dd;ff;t;u;vv;\n00007;20240315130000;270;5.1;280;89;mq;\n",
        "Source: KNMI\n\n# STN,YYYYMMDD,   HH,   DD,   FH,   FF,   FX,    U\n\n    7,20240315,   13,  270,   80,   51,  120,   96\n",
        '"No","year","month","day","hour","wd","WSPM","station"\n1,2024,3,15,13,"W",5.1,"7"\n',
    ],
)
def test_positions_come_from_a_table_of_stations(read, content, tmp_path):
    with pytest.raises(windfill.InputError, match="--stations"):
        read(content)
    table = tmp_path / "sites.txt"
    table.write_text(
        "Stations_id;Geogr.Breite;Geogr.Laenge;von_datum\n7;40;1;19500101\n7;48.5;-3.25;20200101\n7;41;2;20250101\n8;1;1;19500101\n"
    )
    assert_the_report(read(content, stations=table))


def test_calms_variable_winds_and_missing_marks(read, caplog):
    cells = [
        "0,",
        "calm,",
        "0,VRB",
        "3,VRB",
        "3,990",
        "3,999",
        "-9,90",
        "999.9,90",
        "9999,90",
        "M,90",
        "fast,90",
        "3,0",
        "3,360",
    ]
    data = read(HEAD + "".join(f"S{k},2024-03-15,{k},0,{cell}\n" for k, cell in enumerate(cells)))
    np.testing.assert_allclose(data.v[0], [0, 0, 0, *[np.nan] * 8, -3, -3], atol=1e-6)
    assert "5 usable" in caplog.text
    assert "3 with a variable or missing direction" in caplog.text
    assert "4 with a missing or impossible wind" in caplog.text
    assert "1 with an unreadable wind (first at line 12)" in caplog.text


def test_direction_zero_is_variable_where_the_provider_says_so(read):
    head = (
        "No errors\n2 results\nraw_text,station_id,observation_time,latitude,longitude,wind_dir_degrees,wind_speed_kt\n"
    )
    data = read(head + "x,A,2024-03-15T13:00:00Z,1,1,0,2\nx,B,2024-03-15T13:00:00Z,2,1,360,2\n")
    np.testing.assert_allclose(data.v[0], [np.nan, -2 * KNOT], atol=1e-6)


@pytest.mark.parametrize(("points", "u"), [(["O", "W"], -1), (["O", "E"], 1), (["O", "ZW"], -1)])
def test_the_letter_o_follows_the_language(read, points, u):
    assert read(HEAD + "".join(f"S{k},2024-03-15,{k},0,1,{p}\n" for k, p in enumerate(points))).u[
        0, 0
    ] == pytest.approx(u)


def test_the_nearest_report_wins(read):
    minutes = {"11:40": 1, "11:56": 2, "12:07": 3, "12:50": 4, "14:01": "M"}
    text = HEAD + "".join(f"A,2024-03-15 {when},1,1,{speed},270\n" for when, speed in minutes.items())
    hourly = read(text)
    assert hourly.time.dt.hour.values.tolist() == [12, 13, 14]
    np.testing.assert_allclose(hourly.u[:, 0], [2, 4, np.nan])
    assert read(text, interval="10min").sel(time="2024-03-15 12:10").u.item() == pytest.approx(3)
    assert read(text, start="2024-03-15T12:00", end="2024-03-15T12:00").u.item() == pytest.approx(2)
    assert read(text, timezone="America/Chicago").time.dt.hour.values.tolist() == [17, 18, 19]


def test_a_shared_timetable_is_kept_and_files_are_joined(tmp_path):
    for k in (1, 2):
        (tmp_path / f"{k}.csv").write_text(
            HEAD + "".join(f"S{k},2024-03-15 12:{m}0,{k},1,{k + m},270\n" for m in range(3))
        )
    np.testing.assert_allclose(windfill.open_stations(tmp_path / "*.csv").u, [[1, 2], [2, 3], [3, 4]])


def test_a_station_that_moves_becomes_another(read):
    data = read(HEAD + "A,2024-03-15 12:00,1,1,1,270\nA,2024-03-15 13:00,2,1,1,270\n")
    assert dict(zip(data.station.values, data.lat.values, strict=True)) == {"A": 1, "A (2)": 2}


@pytest.mark.parametrize(
    ("content", "message", "way_out"),
    [
        (FORMS["plain"].replace("_kt", ""), "--units", {"units": "knots"}),
        (FORMS["plain"].replace("_kt", " (furlongs)"), "--units", {"units": "knots"}),
        (
            FORMS["plain"].replace("speed_kt", "peak_speed_kt"),
            "--column speed=",
            {"columns": {"speed": "peak_speed_kt"}},
        ),
        (
            FORMS["plain"].replace("direction", "whence"),
            "no column holds the direction",
            {"columns": {"direction": "whence"}},
        ),
        (FORMS["plain"].replace("2024-03-15T13:00Z", "15/03/24 13:00"), "--date-order", {"date_order": "dmy"}),
        (FORMS["plain"].replace("T13:00Z", " 08:00 CDT"), "--timezone", {"timezone": "America/Chicago"}),
        ("time,lat,lon,ws_80m_kt,ws_40m_kt,wd\n2024-03-15 13:00,48.5,-3.25,20,10,270\n", "--height", {"height": 40}),
        (FORMS["plain"].replace("2024-03-15T13:00Z", "2403151300"), "YYMMDDHHMM", {"date_order": "ymd"}),
        (FORMS["day fractions"].replace("+05:00", "PKT"), "--timezone", {"timezone": "+05:00"}),
        (FORMS["plain"].replace("48.5", "148.5"), "line 2: .*swapped", None),
        (FORMS["plain"].replace("48.5,-3.25", "48,5,-3,25"), "line 2 has more values", None),
        (FORMS["spaces"] + "B 48 -3 2024 03 15 13 00 5.1 MM 90\n", "line 4 has fewer values", None),
        *(
            (HEAD + f"A,{month}15 13:00,1,1,1,9\nA,{month}16 13:00,1,1,1,9\n", "dmy or ymd", None)
            for month in ("24.03.", "24-Mar-")
        ),
        (HEAD + "A,01/02/2024,1,1,1,270\n", "--date-order dmy or mdy", None),
        (HEAD + "A,2024-03-15,1,1,1,O\n", "east in German", None),
        (HEAD + "".join(f"S{k},2024-03-15,1,{k},1,{k}\n" for k in range(36)), "--direction-units", None),
        (HEAD + "A,2024-03-15,1,1,M,M\n", "no usable wind", None),
        (
            "date,lat,lon,speed (kt),dir,Kellon\n2024-03-15,48.5,-3.25,10,270,13:00\n",
            "'Kellon' looks like one",
            {"columns": {"hour": "Kellon"}},
        ),
        ("date,hr,lat,lon,speed (kt),dir\n2024-03-15,50,48.5,-3.25,10,270\n", "'hr' holds numbers above 24", None),
        (
            "# Wind direction: blowing from, or blowing to?\n" + FORMS["plain"],
            "direction_to=",
            {"columns": {"direction_from": "direction"}},
        ),
        (FORMS["long"].replace("wind_speed", "F1"), "--column speed=", {"columns": {"speed": "F1"}}),
        (FORMS["long"].replace(",kt", ","), "--units", {"units": "kt"}),
        (FORMS["plain"] + FORMS["plain"].replace("_kt", "_mph"), "line 3 begins another table", None),
        (
            FORMS["legend"].split("\n\n")[0] + "\n" + 2 * "date,speed (kt),dir\n2024-03-15 13:00,10,270\n",
            "line 5 begins another",
            None,
        ),
        (FORMS["metar"].partition("\n")[2], "no month or year", None),
        (
            "latitude,longitude,elevation\n48.5,-3.25,30\n\ntime,wind_speed_10m_max (km/h),wind_gusts_10m_max (km/h),rain,sun\n2024-03-15,20,40,1,2\n2024-03-16,20,40,1,2\n",
            "mean wind.*extremes.*wind_speed_10m_max.*daily",
            None,
        ),
        (
            HEAD + '"A","2024-03-15",1,1,1,270\n"B","2024-0\n"C","2024-03-15",3,1,1,270\n',
            "line 3 has a quotation mark",
            None,
        ),
        (
            "ID,Rok,Godzina,lat,lon,speed (kt),dir\n" + "".join(f"{k},2024,{k},1,2,{k},90\n" for k in (1, 2, 3)),
            "the place 1, 2 has 3 .*'Godzina'",
            None,
        ),
        (
            "# Wind direction: 270 blows to the east\n" + FORMS["plain"],
            "direction_from=",
            {"columns": {"direction_from": "direction"}},
        ),
        (FORMS["long"].replace("value", "x"), "--column value=", {"columns": {"value": "x"}}),
        (FORMS["sentences"].replace("(UTC+1)", "or CEST"), "--timezone", {"timezone": "Europe/Paris"}),
        pytest.param(
            HEAD + f"A,2024-03-15,1,1,1,{'1' * 400}\nB,2024-03-15,1,1,1,270\n", "line 2 has a number", None, id="digits"
        ),
        (HEAD + "".join(f"A,2024-03-15 1{k}:00-1{k + 1}:00,1,1,1,270\n" for k in (1, 2)), "are periods", None),
        ("date," + HEAD + "".join(f"2024-03-15,A,{60 * k},1,1,1,270\n" for k in range(24)), "count minutes", None),
        ("t,lat,lon,speed (kt),dir,id\n1710507600,1,1,1,90,A\n1710511200,1,1,2,90,A\n", "column 't' tells", None),
        (
            "date,slot,lat,lon,speed (kt),dir\n2024-03-15,1 PM,48.5,-3.25,10,270\n",
            "'slot' looks",
            {"columns": {"hour": "slot"}},
        ),
        (f"# Time zone: {'a.' * 3000}/b\n" + HEAD + "A,2024-03-15,1,1,1,270\n", "zone .* is unknown", None),
        ('"" a (b)\n1 2\n', "no table", None),
        (3 * HEAD + "A,2024-03-15,1,1,1\x00,270\n", "line 4 holds a NUL", None),
        ("", "no table", None),
        (bytes(range(256)), "not a text table", None),
    ],
)
def test_what_cannot_be_known_is_refused_with_the_way_out(read, content, message, way_out):
    with pytest.raises(windfill.InputError, match=f"winds.csv: .*{message}"):
        read(content)
    if way_out:
        assert_the_report(read(content, **way_out))


def test_one_moment_in_several_zones_is_no_period(read):
    rows = "".join(f"S{k},2024-03-15 0{13 - k}:00-0{k}:00,{k},1,1,270\n" for k in (5, 6, 7))
    assert read(HEAD + rows).time.values == [WHEN]


def test_a_humidity_is_no_hour(read):
    assert read("fecha,HR (%),lat,lon,speed (kt),dir\n2024-03-15,20,1,1,10,270\n").time.dt.hour == 0


@pytest.mark.parametrize(("cells", "lon"), [((3, -2, 999), [-3, 2]), ((-3, -2, 999), [-3, -2])])
def test_degrees_west_in_a_table_run_across_greenwich(read, cells, lon):
    rows = "".join(f"1,{cell},10,270\n" for cell in cells)
    assert read("lat,lon (deg W),speed (kt),dir\n" + rows).lon.values.tolist() == lon


@pytest.mark.parametrize(("last", "u"), [(90, [1, 0.5, 0, np.nan, -1]), (270, [*[np.nan] * 4, 1])])
def test_directions_may_run_from_minus_180(read, last, u):
    rows = "".join(f"S{k},2024-03-15,{k},0,1,{cell}\n" for k, cell in enumerate((-90, -30, -180, -99, last)))
    np.testing.assert_allclose(read(HEAD + rows).u[0], u, atol=1e-6)


def test_a_mistyped_year_spoils_only_its_own_row(read):
    rows = "".join(f"{year},3,15,13,48.5,-3.25,10,270\n" for year in (2024, 228))
    assert_the_report(read("year,month,day,hour,lat,lon,speed (kt),dir\n" + rows))


def test_the_notice_gives_a_unit_once(read, caplog):
    read(HEAD + "A,2024-03-15 13:00,48.5,-3.25,5,270\n")
    assert caplog.text.count("m/s") == 1


def test_explain_gives_each_choice_with_its_flag(tmp_path, caplog):
    (tmp_path / "a.csv").write_text(FORMS["towards, by a comment"].replace("speed", "speed_50m"))
    lines = dict(line.strip().split(": ", 1) for line in StationReader().explain([tmp_path / "a.csv"]))
    for topic, words in {
        "speed": ("speed_50m", "--column speed="),
        "unit of speed": ("knots", "--units"),
        "convention": ("blowing to", "oceanographic", "--column direction_from="),
        "height": ("50 m", "--anemometer-height 50"),
        "zone": ("UTC", "names none", "--timezone"),
        "extent": ("48.5", "-3.25"),
        "times": ("2024-03-15T13:00",),
    }.items():
        assert all(word in lines[topic] for word in words), lines[topic]
    assert not caplog.text


def test_a_long_table_may_mix_units_and_lack_rows(read):
    rows = [
        "A,1,Speed,10,kt",
        "B,2,speed ,36,km/h",
        "C,3,speed,5,m/s",
        "B,2,dir,90,deg",
        "A,1,dir,270,°",
        "B,2,temp,10,C",
    ]
    data = read("time,lon,id,lat,param,val,unit\n" + "".join(f"2024-03-15,0,{row}\n" for row in rows))
    np.testing.assert_allclose(data.u[0], [10 * KNOT, -10, np.nan], atol=1e-5)
    np.testing.assert_allclose(data.temperature[0], [np.nan, 283.15, np.nan])


@pytest.mark.parametrize(
    ("words", "u"),
    [
        ("wind to direction", 5),
        ("direction: to", 5),
        ("wind direction (TO, true north)", 5),
        ("direction that the wind is pointing to", 5),
        ("oceanographic convention: 0 blows towards north", 5),
        ("direction (from): 90 blows to the west", -5),
        ("direction to the nearest 10 degrees", -5),
        ("direction, from compass points to degrees", -5),
        ("some gaps are due to direction sensor faults", -5),
        ("direction 270 blows to the east", None),
    ],
)
def test_words_on_a_direction_mean_the_same_in_a_table_and_in_netcdf(tmp_path, words, u):
    (tmp_path / "a.csv").write_text(f"# dir: {words}\nlat,lon,speed (m/s),dir\n1,1,5,90\n")
    winds = {"speed": ("site", [5.0], {"units": "m/s"}), "dir": ("site", [90.0], {"comment": words})}
    xr.Dataset(winds, {"lat": ("site", [1.0]), "lon": ("site", [1.0])}).to_netcdf(tmp_path / "a.nc")
    for path in (tmp_path / "a.csv", tmp_path / "a.nc"):
        if u:
            assert windfill.open_stations(path).u.item() == pytest.approx(u)
            continue
        with pytest.raises(windfill.InputError, match="--column direction_to='dir'"):
            windfill.open_stations(path)
        assert windfill.open_stations(path, columns={"direction_to": "dir"}).u.item() == pytest.approx(5)


def test_short_rows_are_named(read, caplog):
    head, row = HEAD.replace("\n", ",rain\n"), "A,2024-03-15 1{}:00,1,1,5,270{}\n".format
    read(head + row(1, ",0") + row(2, ",") + "\n")
    assert "fewer values" not in caplog.text
    assert read(head + row(1, ",0") + row(2, "") + row(3, "")).u.count() == 3
    assert "fewer values than column names: 2 (first at line 3)" in caplog.text


def test_ndbc_rows_may_lack_their_last_columns(read):
    head, site = "YYYY MM DD hh WD WSPD GST WVHT DPD TIDE\n", pd.DataFrame({"id": ["A"], "lat": 1, "lon": 1})
    rows = "2000 01 01 00 270 5.0 9.0 99.00 99.00\n2000 08 01 00 270 6.0 9.0 99.00 99.00 99.00\n"
    np.testing.assert_allclose(read(head + rows, stations=site).u[:, 0], [5, 6])
    with pytest.raises(windfill.InputError, match="line 4 has fewer values"):
        read(head + rows + "2000 08 01 01 270 9.0 99.00\n", stations=site)


def test_merged_cells_of_opendocument(tmp_path):
    def cell(text, span=""):
        return f'<table:table-cell office:value-type="string" {span}><text:p>{text}</text:p></table:table-cell>'

    gap = '<table:table-cell table:number-columns-repeated="2"/>'
    rows = [
        "".join(map(cell, ["time", "speed (m/s)", "dir", "station", "lat", "lon"])),
        "".join(map(cell, ["2024-03-15 13:00", 1, 270]))
        + "".join(cell(text, 'table:number-rows-spanned="2"') for text in ("A", 48.5, -3.25)),
        "".join(map(cell, ["2024-03-15 14:00", 2, 270]))
        + '<table:covered-table-cell table:number-columns-repeated="3"/>',
    ]
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    sheet = f'<table:table-row table:number-rows-repeated="2">{gap}</table:table-row>'
    sheet += "".join(f"<table:table-row>{gap}{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr(
            "content.xml",
            f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="S">{sheet}'
            "</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    np.testing.assert_allclose(windfill.open_stations(tmp_path / "a.ods").u.sel(station="A"), [1, 2])


def test_merged_cells(tmp_path):
    book = openpyxl.Workbook()
    for cells in (
        ["Coast report"],
        ["Station", "Position", None, "Date", "Time", "Gust", None, "Wind"],
        [None, "Lat", "Lon", None, None, "Speed (kt)", "Direction", "Speed (m/s)", "Direction"],
        ["A", 48.5, -3.25, datetime.date(2024, 3, 15), "13:00", 40, 90, 1, 270],
        [None, None, None, None, "14:00", 40, 90, 2, 270],
        ["B", 49, -3, None, "13:00", 40, 90, 3, 270],
    ):
        book.active.append(cells)
    for cells in "A1:I1 A2:A3 B2:C2 D2:D3 F2:G2 H2:I2 A4:A5 B4:B5 C4:C5 D4:D6 E6:E9".split():
        book.active.merge_cells(cells)
    book.save(tmp_path / "winds.xlsx")
    data = windfill.open_stations(tmp_path / "winds.xlsx")
    np.testing.assert_allclose(data.u.sel(station=["A", "B"]), [[1, 3], [2, np.nan]])
    assert data.time[0] == WHEN


@pytest.mark.parametrize(
    ("other", "stations"), [("icao", ["007", "008"]), ("name", ["007", "008"]), ("remark", ["7 1", "8 1"])]
)
def test_an_id_that_numbers_the_rows_is_not_the_station(read, other, stations):
    rows = [f"{k},00{7 + k % 2},2024-03-15 1{k // 2}:00,{7 + k % 2},1,{k},270\n" for k in range(4)]
    data = read(f"ID,{other},time,lat,lon,speed (m/s),dir\n" + "".join(rows))
    np.testing.assert_allclose(data.u.sel(station=stations), [[0, 1], [2, 3]])


def test_an_id_still_tells_apart_two_instruments_at_one_place(read):
    rows = "".join(f"{k},Pier,2024-03-15 13:00,7,1,{k},270\n" for k in range(1, 4))
    assert read("ID,name,time,lat,lon,speed (m/s),dir\n" + rows).station.values.tolist() == ["1", "2", "3"]


def test_a_listed_position_goes_only_to_its_own_station(read, caplog):
    rows = "".join(f"{k},20240315,13,270,{k}0\n" for k in (1, 2, 3))
    head = "# STN   LON(east)   LAT(north)  NAME\n# 01:   5.0   52.0   De Bilt\n{}# STN,YYYYMMDD,HH,DD,FF\n".format
    assert read(head("") + rows).station.values.tolist() == ["1"]
    assert "2 with no position" in caplog.text
    with pytest.raises(windfill.InputError, match="1 with no position"):
        read(head("") + rows.splitlines()[1])
    assert read(head("\n# 03:   6.0   53.0   Elders\n") + rows).lat.values.tolist() == [52, 53]


def test_each_listed_station_has_its_own_offset(read):
    text = "location_id,latitude,longitude,utc_offset_seconds,timezone\n0,1,1,3600,Europe/Paris\n1,2,2,-12600,America/St_Johns\n\n"
    text += (
        "location_id,time,wind_speed_10m (m/s),wind_direction_10m\n0,2024-03-15T14:00,1,270\n1,2024-03-15T09:30,2,270\n"
    )
    np.testing.assert_allclose(read(text).u.sel(time=WHEN), [1, 2])


@pytest.mark.parametrize(
    ("date", "cells", "role"),
    [
        ("date,", ["0", "6", "12", "18"], "hour"),
        ("date,", ["0000", "0600", "1200", "1800"], "hour"),
        ("date,", ["7", "13", "21", "22"], None),
        ("", ["1", "2", "3", "4"], None),
    ],
)
def test_a_part_of_the_time_under_an_unknown_name_is_refused(read, date, cells, role):
    day = "2024-03-15," if date else ""
    text = f"id,{date}Godzina,lat,lon,speed (m/s),dir\n" + "".join(
        f"A,{day}{cell},1,1,{k + 1},270\n" for k, cell in enumerate(cells)
    )
    with pytest.raises(windfill.InputError, match="A has 4 different reports.*'Godzina'"):
        read(text)
    if role:
        assert read(text, columns={role: "Godzina"}).time.dt.hour.values.tolist() == [0, 6, 12, 18]


@pytest.mark.parametrize(
    ("extra", "cells", "told"),
    [
        (
            "sensor",
            ["13:00,1,1,roof", "13:00,1,3,yard"],
            ["A has 2 different winds at 2024-03-15 13:00", "differ in sensor"],
        ),
        ("received", ["13:00,1,1,2024-03-16", "14:00,1,3,2024-03-16"], ["not used for the time: received"]),
        ("wind_speed_flag", ["13:00,1,1,ok", "14:00,1,3,bad"], ["quality codes not applied: wind_speed_flag"]),
        ("remark", ["13:00,1,1,", "14:00,2,3,"], ["the position of A changes"]),
    ],
)
def test_what_could_change_the_answer_is_named(read, caplog, extra, cells, told):
    read(f"id,lon,dir,time,lat,speed (m/s),{extra}\n" + "".join(f"A,1,270,2024-03-15 {row}\n" for row in cells))
    assert all(words in caplog.text for words in told)


def test_a_nameless_track_and_unapplied_zones_are_named(read, caplog):
    read("time,lat,lon,speed (kt),dir\n" + "".join(f"2024-03-15 1{k}:00,5{k},1,10,270\n" for k in range(3)))
    assert "the positions change with time" in caplog.text
    sites = pd.DataFrame({"id": ["A"], "lat": 48.5, "lon": -3.25, "tz": "Europe/Paris"})
    assert_the_report(read("id,time,speed (kt),dir\nA,2024-03-15 13:00,10,270\n", stations=sites))
    assert "tz in --stations is not applied" in caplog.text


@pytest.mark.parametrize(
    "note", ["Offset from UTC: -5", "Hours from GMT = -5", "Remarks on the mast. " * 60 + "UTC offset: -5"]
)
def test_an_offset_in_a_note_is_applied(read, note):
    assert_the_report(read(f"# {note}\n{HEAD}A,2024-03-15 08:00,48.5,-3.25,5.14,270\n"))


@pytest.mark.parametrize("note", ["Time offset: -5", "time_shift (h) = -05:00", "Clock offset,-5"])
def test_an_offset_from_nothing_needs_a_zone(read, note):
    text = f"# {note}\n{HEAD}A,2024-03-15 08:00,48.5,-3.25,5.14,270\n"
    with pytest.raises(windfill.InputError, match="--timezone"):
        read(text)
    assert_the_report(read(text, timezone="-05:00"))
    assert_the_report(read(text.replace("5", "0", 1).replace("08:00", "13:00")))


def test_a_typical_year_takes_its_site_and_zone_from_its_first_line(read):
    data = read(
        '723456,"POINT, THE",XX,-8.0,48.500,-3.250,30\n'
        "Date (MM/DD/YYYY),Time (HH:MM),Wdir (degrees),Wdir source,Wdir uncert (code),Wspd (m/s),Wspd source\n"
        "03/15/2024,05:00,270,A,7,5.14,A\n"
    )
    assert_the_report(data)
    assert (data.station.item(), data.elevation.item()) == ("723456", 30)


@pytest.mark.parametrize("place", ["0030.500N,00112.300E", "0030.500,-00112.300"])
def test_a_gps_position_near_the_equator_is_not_taken_for_degrees(read, place):
    with pytest.raises(windfill.InputError, match="NMEA"):
        read(f"{HEAD}A,2024-03-15 13:00,{place},5,270\n")
    data = read(f"{HEAD}A,2024-03-15 13:00,00 30.0N,001 12.0E,5,270\n")
    assert (data.lat.item(), data.lon.item()) == pytest.approx((0.5, 1.2))


def test_metars_take_their_month_from_the_date_before_them(read):
    text = "202403010005 SPECI COR UUXX 292350Z 27005MPS\nUUXX 010100Z VRB02MPS\nUUXX 010200Z 00000MPS\nUUXX 010300Z 09036KMH\n"
    data = read(
        text + "UUXX 010400Z NIL BECMG 27020MPS\n", stations=pd.DataFrame({"icao": ["UUXX"], "lat": 1, "lon": 1})
    )
    np.testing.assert_allclose(data.u[:, 0], [5, np.nan, 0, -10, np.nan], atol=1e-5)
    assert data.time[0] == np.datetime64("2024-03-01T00:00")


def test_names_that_a_spreadsheet_would_run_stay_text(cli, tmp_path):
    names = ["=1+1", "+A", "-A", "@A", "'=B", "'t Zand", "007"]
    count = np.arange(7.0)
    columns = {"station": names, "lat": count / 5, "lon": count % 3 / 5, "u": count, "v": count}
    xr.Dataset({name: ("site", values) for name, values in columns.items()}).to_netcdf("a.nc")
    (tmp_path / "read.csv").write_text(cli("read", "a.nc", "--units", "m/s")[1])
    assert windfill.open_stations("read.csv").station.values.tolist() == names
    assert cli("validate", "read.csv", "--models", "barnes", "--by-station", "worst.csv")[0] == 0
    for name in ("read.csv", "worst.csv"):
        assert set(pd.read_csv(name, dtype=str).station) == {"'=1+1", "'+A", "'-A", "'@A", "''=B", "'t Zand", "007"}


@pytest.mark.parametrize("folder", ["stations", "harder"])
def test_real_provider_files(real_data, folder):
    folder = real_data / "files" / folder
    for entry in json.loads((folder / "expected.json").read_text()):
        if entry.get("kind") == "grid":
            continue
        path, report = folder / entry["file"], entry.get("report")
        table = folder / entry["stations"] if "stations" in entry else None
        if "refusal_names" in entry:
            with pytest.raises(windfill.InputError, match=entry["refusal_names"]):
                windfill.open_stations(path)
            if not report:
                continue
            report |= {"lat": 1, "lon": 2}
            table = pd.DataFrame([report])[["station", "lat", "lon"]]
        rows = StationReader(stations=table).reports(path)
        rows = rows[rows.station == report["station"]] if "station" in report else rows
        row = (rows[rows.time == report["time"]] if report["time"] else rows).iloc[0]
        names = ["lat", "lon", "u", "v"]
        assert list(row[names]) == pytest.approx([report[name] for name in names], abs=1e-3), entry["file"]
