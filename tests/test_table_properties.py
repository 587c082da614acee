"""However a table is written, it reads back as the reports that went into it, or is refused."""

from random import Random

import pytest
from table_writer import STRANGE_CLOCKS, assert_same, known_reports, written

import windfill
from windfill.io.stations import StationReader

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("seed", range(40))
def test_any_form_reads_back(tmp_path, seed):
    reports = known_reports(random := Random(seed))
    (tmp_path / "winds.csv").write_bytes(written(reports, random))
    assert_same(StationReader().reports(tmp_path / "winds.csv"), reports)


@pytest.mark.parametrize("seed", range(16))
def test_a_time_under_unknown_names_is_read_or_refused_by_name(tmp_path, seed):
    reports = known_reports(random := Random(seed))
    (tmp_path / "winds.csv").write_bytes(written(reports, random, [STRANGE_CLOCKS[seed % 4]]))
    try:
        assert_same(StationReader().reports(tmp_path / "winds.csv"), reports)
    except windfill.InputError as error:
        assert any(name in str(error).lower() for name in ("'godzina'", "'dzien'"))
