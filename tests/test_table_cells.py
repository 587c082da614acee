"""The text of one cell or heading: a date, a unit, a column's name."""

# ruff: noqa: E501
import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from test_tables import KNOT

from windfill.io.tables.cells import UNREADABLE, numbers
from windfill.io.tables.times import TimeOptions, parse_stamps
from windfill.schema.units import parse_unit
from windfill.schema.vocabulary import meaning_of

pytestmark = pytest.mark.quick


@given(
    st.datetimes(datetime.datetime(1950, 1, 1), datetime.datetime(2049, 12, 31)),
    st.sampled_from(
        [
            ("%Y-%m-%dT%H:%M:%SZ", None), ("%Y/%m/%d %H:%M", None), ("%Y%m%d%H%M", None), ("%Y %m %d %H:%M UTC", None),
            ("%d.%m.%Y %H:%M", None), ("%d-%b-%y %H:%M", None), ("%A, %B %d, %Y %I:%M %p", None), ("%Y%m%dT%H%M%SZ", None),
            ("%d/%m/%y %Hh%M", "dmy"), ("%m/%d/%Y %I:%M:%S %p", "mdy"), ("%a, %d %b %Y %H:%M:%S +0000", None),
            ("%a %b %d %H:%M:%S %Y", None), ("%a %b %d %H:%M:%S UTC %Y", None), ("%I:%M %p, %d.%m.%Y", None),
            ("%Y-%m-%d_%H-%M-%S", None), ("%Y-%m-%d %H-%M", None), ("%Y%m%d%H%M%S", None),
        ]
    ),
)  # fmt: skip
def test_dates_survive_any_spelling(moment, spelling):
    moment = moment.replace(second=0, microsecond=0)
    assert parse_stamps([moment.strftime(spelling[0])], TimeOptions(spelling[1]))[0][0] == np.datetime64(moment)


@pytest.mark.parametrize(
    ("spellings", "factor"),
    [
        (["m/s", "m s-1", "m s**-1", "m.s-1", "M/S", "meters/second", "mps", "m s⁻¹", "metres per second"], 1),
        (["kt", "KTS", "knots", "kn", "nœuds"], KNOT),
        (["km/h", "kmh", "km h-1", "kph"], 1 / 3.6),
        (["0.1 m/s", "1/10 m/s", "tenths of m/s"], 0.1),
        (["mph", "miles per hour"], 0.44704),
    ],
)
def test_unit_spellings(spellings, factor):
    assert [parse_unit(text, "speed").factor for text in spellings] == pytest.approx([factor] * len(spellings))


@pytest.mark.parametrize(
    "name",
    ["wind_gust_kt", "Max wind speed (m/s)", "WS_Std", "peak_wind_drct", "MWD", "wave direction", "Windspitze", "wind_chill", "u_std",
     "Vitesse rafale", "current speed", "wind_speed_qc", "Byvind", "ship speed"],
)  # fmt: skip
def test_decoys_are_never_the_wind(name):
    assert meaning_of(name) is None


@pytest.mark.parametrize("count", [1, 500])
@pytest.mark.parametrize("scale", [1, 1000])
def test_unix_times_that_also_spell_a_date(count, scale):
    seconds = 1_801_011_600 + 3600 * np.arange(count)  # not 16 January 1801
    assert (parse_stamps(list(map(str, scale * seconds)), TimeOptions())[0] == seconds.astype("M8[s]")).all()


def test_a_mistyped_hour_stamp_is_no_unix_time():
    stamps = parse_stamps(["1893010112", "1893130113", "1893010114"], TimeOptions())[0]
    assert stamps.astype("M8[h]").astype(str).tolist() == ["1893-01-01T12", "NaT", "1893-01-01T14"]


@given(st.lists(st.integers(-(10**8), 10**8), min_size=1), st.sampled_from([",.", ".,", " ,", " .", "'."]))
def test_grouped_digits_read_back(tenths, marks):
    cells = [f"{number / 10:,.1f}".removesuffix(".0").translate(str.maketrans(",.", marks)) for number in tenths]
    assert numbers(pd.Series(cells), "elevation", None, marks[1]).tolist() == [number / 10 for number in tenths]


@pytest.mark.parametrize("marks", [",.", ".,"])
@pytest.mark.parametrize(("cell", "value"), [("12,5", 12.5), ("0,125", 0.125), ("1013,250", 1013.25)])
def test_a_mark_that_is_decimal_in_one_cell_groups_no_other(marks, cell, value):
    cells = [text.replace(",", marks[0]) for text in (cell, "3,250", "1 200")]
    assert numbers(pd.Series(cells), "elevation", None, marks[1]).tolist() == [value, UNREADABLE, 1200]
