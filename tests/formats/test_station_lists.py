"""Stations from SPS files and tables."""

import numpy as np
import pytest

from tests.formats.test_elevations import FIXED, GX, SX, hills
from tests.support import write_segy, write_shots
from tomo_hpc.errors import InputError
from tomo_hpc.formats.segy.gathers import read_survey
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.options.inputs import GathersInput

SHOTS, GROUPS = np.unique(SX), np.unique(GX)
SHOT, GROUP = np.searchsorted(SHOTS, SX), np.searchsorted(GROUPS, GX)
NUMBERS = {9: 31 + SHOT, 13: 1 + GROUP, 17: 501 + SHOT, 233: 1001 + 2 * GROUP}


def point(revision, kind, number, x, depth, unit):
    name = f"{'L7':<16}{number:8d}" if revision == "0" else f"{7:10.2f}{number:10.2f}  "
    water = " " * (4 if revision == "0" else 6)
    place = f"{x / unit:9.1f}{700 / unit:10.1f}{hills(x) / unit:6.1f}"
    return f"{kind}{name}1G1   0{depth / unit:4.1f}   0 0{water}{place}182132500"[:80]


def relation(revision, shot, first, last):
    ends = 1001 + 2 * (first - 1), 1001 + 2 * (last - 1)
    if revision == "0":
        source = f"X{'T1':<6}{31 + shot:4d}11{'L7':<16}{501 + shot:8d}1"
        return f"{source}{first:4d}{last:4d}1{'L7':<16}{ends[0]:8d}{ends[1]:8d}1"
    source = f"X{'T1':<6}{31 + shot:8d}11{7:10.2f}{501 + shot:10.2f}1"
    return f"{source}{first:5d}{last:5d}1{7:10.2f}{ends[0]:10.2f}{ends[1]:10.2f}1"


def write_sps(folder, revision, unit=1.0):
    records = {
        "line.s01": [point(revision, "S", 501 + n, x, 12, unit) for n, x in enumerate(SHOTS)],
        "line.r01": [point(revision, "R", 1001 + 2 * n, x, 0, unit) for n, x in enumerate(GROUPS)],
        "line.x01": [
            relation(revision, n, *run) for n in range(len(SHOTS)) for run in ((1, 40), (41, 81))
        ],
    }
    head = [
        f"{'H00 SPS format version num.':<32}SPS {revision};",
        f"{'H201Factor to metre':<32}{unit}",
    ]
    for name, lines in records.items():
        (folder / name).write_text("\n".join(head + lines) + "\n")
    return [folder / name for name in records]


def write_table(folder, positions=True):
    lines = ["Type,Station," + "Easting,Northing," * positions + "Elevation (m),Depth (m)"]
    for kind, first, step, xs, depth in (("S", 501, 1, SHOTS, 12), ("R", 1001, 2, GROUPS, "")):
        for n, x in enumerate(xs):
            place = f"{x + 0.4},700," * positions
            lines.append(f"{kind},{first + step * n},{place}{hills(x)},{depth}")
    (folder / "stations.csv").write_text("\n".join(lines))
    return folder / "stations.csv"


def check(folder, stations, located, **options):
    path, traces = folder / "s.sgy", np.ones((len(SX), 4))
    write_shots(path, traces, *FIXED, NUMBERS) if located else write_segy(path, traces, NUMBERS)
    options = GathersInput(file=path, stations=stations, **options)
    survey, every = read_survey(TraceFile(path, options), options), np.arange(len(SX))
    for points, x, depth in ((survey.sources(every), SX, 12), (survey.receivers(every), GX, 0)):
        assert np.abs(survey.grid.frame.to_map(points[:, :2])[:, 0] - x).max() < 0.5
        assert np.abs(survey.grid.frame.datum - points[:, 2] - hills(x) + depth).max() < 0.05


def spoil(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.mark.parametrize(("revision", "unit"), [("0", 1.0), ("2.1", 1.0), ("2.1", 0.3048)])
@pytest.mark.parametrize("located", [True, False])
def test_sps_by_position_or_relation(tmp_path, revision, unit, located):
    check(tmp_path, write_sps(tmp_path, revision, unit), located)


@pytest.mark.parametrize(("positions", "located"), [(True, True), (True, False), (False, True)])
def test_a_table_by_position_or_number(tmp_path, positions, located):
    check(tmp_path, write_table(tmp_path, positions), located, headers={"receiver_station": 233})


@pytest.mark.parametrize(
    ("file", "old", "new", "located", "message"),
    [
        (1, "\nR      7.00   1005", "\nC", True, "trace 3: the receiver at x 1050.0.* 25.0 m away"),
        (1, "\nR      7.00   1005", "\nC", False, "trace 3: .* receiver line 7, point 1005"),
        (2, "      32", "      99", False, "trace 82: no X record .* record 32, channel 1"),
        (1, "1050.0", "1025.0", True, "line 5: this receiver has the position of .*line 4"),
        (1, "   1050.0", "  1050.0", True, "line 5: the easting .* column 55"),
        (1, f"{hills(1050):6.1f}", " " * 6, True, "line 5: this receiver has no elevation"),
    ],
)
def test_faults_in_sps_are_named(tmp_path, file, old, new, located, message):
    files = write_sps(tmp_path, "2.1")
    spoil(files[file], old, new)
    with pytest.raises(InputError, match=message):
        check(tmp_path, files, located)


def test_stations_that_nothing_ties_to_traces_are_refused(tmp_path):
    with pytest.raises(InputError, match="nothing ties its receivers"):
        check(tmp_path, write_table(tmp_path), located=False)
    with pytest.raises(InputError, match=r"trace 1: receiver station 1 is not in stations.csv"):
        check(tmp_path, write_table(tmp_path), False, headers={"receiver_station": 13})
