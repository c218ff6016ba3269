"""Elevations in trace headers, in the conventions that files have."""

import numpy as np
import pytest

from tests.formats.test_gathers import survey_of
from tests.support import cross_spreads, end_on
from tomo_hpc import log
from tomo_hpc.data.survey import Gathers
from tomo_hpc.errors import InputError
from tomo_hpc.report.gathers import survey_maps
from tomo_hpc.workflow.inputs.descriptions import describe

TOWED = end_on(np.arange(1000.0, 2001, 50), np.arange(50, 1001, 25))
FIXED = tuple(
    np.column_stack([x.ravel(), np.full(x.size, 700.0)])
    for x in np.meshgrid(np.arange(1010.0, 3000, 100), np.arange(1000.0, 3001, 25), indexing="ij")
)
SX, GX = FIXED[0][:, 0], FIXED[1][:, 0]


def hills(x):
    return np.round(500 + 80 * np.sin(x / 300), 1)


def water(x):
    return np.round(300 + 0.05 * x, 1)


def read(folder, ends, words, **options):
    """The survey, and each trace's source and receiver elevation. ``words`` are in metres."""
    words = {69: -10} | {b: v if b == 69 else np.rint(10 * v) for b, v in words.items()}
    log.take_transcript()
    survey = survey_of(folder, *ends, words, **options)
    every = np.arange(len(ends[0]))
    z = survey.sources(every)[:, 2], survey.receivers(every)[:, 2]
    return survey, *(survey.grid.frame.datum - depth for depth in z)


HILLS = {45: hills(SX), 41: hills(GX)}
WATER = {61: water(SX), 65: water(GX)}
SOUNDED = {61: water(TOWED[0][:, 0]), 65: water(TOWED[1][:, 0])}
SLANT = 8 + np.abs(TOWED[1] - TOWED[0])[:, 0] / 50
TENFOLD = np.where(np.arange(len(SX)) % 2, 10, 1)
CLIFF = {b: np.where(x < 2000, 120.0, 420.0) for b, x in ((45, SX), (41, GX))}
# fmt: off
CONVENTIONS = {
    "land": (FIXED, HILLS | {49: 12}, {}, "land", hills(SX) - 12, hills(GX)),
    "negative holes": (FIXED, HILLS | {49: -12}, {}, "land", hills(SX) - 12, hills(GX)),
    "scalar 0": (FIXED, {45: 30, 41: 30, 69: 0}, {}, "land", 300, 300),
    "varying scalar": (FIXED, {b: v * TENFOLD for b, v in HILLS.items()} | {69: -10 * TENFOLD}, {},
                       "land", hills(SX), hills(GX)),
    "wrong scalar": (FIXED, HILLS | {69: 1}, {"elevation_scalar": -10}, "land", hills(SX), hills(GX)),
    "below sea level": (FIXED, {b: v - 700 for b, v in HILLS.items()}, {},
                        "land", hills(SX) - 700, hills(GX) - 700),
    "polder": (FIXED, {45: -5, 41: -5}, {}, "land", -5, -5),
    "receivers only": (FIXED, {41: hills(GX), 49: 9}, {}, "land", hills(SX) - 9, hills(GX)),
    "cliff": (FIXED, CLIFF, {}, "land", CLIFF[45], CLIFF[41]),
    "moved words": (FIXED, {181: hills(SX), 185: hills(GX)},
                    {"headers": {"source_elevation": 181, "receiver_elevation": 185}},
                    "land", hills(SX), hills(GX)),
    "buried by option": (FIXED, HILLS, {"source_depth": 20, "receiver_depth": 3, "datum": 650},
                         "land", hills(SX) - 20, hills(GX) - 3),
    "ignored": (FIXED, HILLS, {"setting": "flat"}, "unknown", 0, 0),
    "junk": (FIXED, {41: np.random.default_rng(0).uniform(-2e8, 2e8, len(SX))}, {}, "unknown", 0, 0),
    "shot numbers": (FIXED, {41: SX}, {}, "unknown", 0, 0),
    "nodes": (FIXED, WATER | {41: -water(GX), 49: 6}, {}, "seabed", -6, -water(GX)),
    "nodes, wrong sign": (FIXED, WATER | {41: water(GX), 49: 6}, {}, "seabed", -6, -water(GX)),
    "nodes by water depth": (FIXED, WATER | {49: 6}, {}, "seabed", -6, -water(GX)),
    "nodes, no water depth": (FIXED, {41: -water(GX), 45: -6}, {}, "seabed", -6, -water(GX)),
    "nodes, water at sources": (FIXED, {61: water(SX), 41: water(GX)}, {}, "seabed", 0, -water(GX)),
    "floor as surface": (FIXED, WATER | {45: -water(SX), 41: -water(GX), 49: 6}, {},
                         "seabed", -6, -water(GX)),
    "nodes by option": (TOWED, {}, {"setting": "seabed", "water_depth": 80}, "seabed", 0, -80),
    "streamer": (TOWED, SOUNDED | {41: -8, 49: 6}, {}, "marine", -6, -8),
    "streamer, positive": (TOWED, SOUNDED | {41: 8, 49: -6}, {}, "marine", -6, -8),
    "streamer, no water": (TOWED, {41: -8, 45: -6}, {}, "marine", -6, -8),
    "streamer, positive, no water": (TOWED, {41: 8, 49: 6}, {}, "marine", -6, -8),
    "streamer, no depth": (TOWED, SOUNDED | {49: 6}, {}, "marine", -6, 0),
    "slanted": (TOWED, {41: SLANT, 49: 6}, {}, "marine", -6, -SLANT),
    "depth twice": (TOWED, {61: 200, 41: -8, 45: -6, 49: 6}, {}, "marine", -6, -8),
    "lake": (TOWED, SOUNDED | {45: 372, 49: 4, 41: 365}, {}, "marine", 368, 365),
    "lake, depths": (TOWED, SOUNDED | {45: 372, 49: 4, 41: -7}, {}, "marine", 368, 365),
    "lake bed": (FIXED, {45: 372, 49: 4, 41: 282, 61: 90, 65: 90}, {}, "seabed", 368, 282),
}
# fmt: on


@pytest.mark.parametrize("name", CONVENTIONS)
def test_conventions(tmp_path, name):
    ends, words, options, setting, source, receiver = CONVENTIONS[name]
    survey, *found = read(tmp_path, ends, words, **options)
    assert survey.stations.setting == setting
    assert np.abs(found[0] - source).max() < 0.2
    assert np.abs(found[1] - receiver).max() < 0.2
    on_land = round(np.median(receiver)) if setting == "land" else 372 * ("lake" in name)
    assert survey.grid.frame.datum == options.get("datum", on_land)


@pytest.mark.parametrize(
    "name", ["nodes by water depth", "streamer, no depth", "receivers only", "junk", "slanted"]
)
def test_what_the_headers_leave_in_doubt_gets_a_warning(tmp_path, name):
    read(tmp_path, *CONVENTIONS[name][:2])
    assert any(line.startswith("Warning") for line in log.take_transcript())


@pytest.mark.parametrize("wild", [0, -999.25, 99999, 700])
@pytest.mark.parametrize(
    ("byte", "x", "place"),
    [(41, GX, "trace 21: the receiver at x 1500.0"), (45, SX, "trace 406: the source at x 1510.0")],
)
def test_a_wild_elevation_is_refused(tmp_path, wild, byte, x, place):
    words = HILLS | {byte: np.where(np.abs(x - 1505) < 6, wild, hills(x))}
    with pytest.raises(InputError, match=place):
        read(tmp_path, FIXED, words)


def test_a_run_of_zeros_is_no_cliff_unless_the_user_says_so(tmp_path):
    words = HILLS | {41: hills(GX) * (GX < 2700)}
    with pytest.raises(InputError, match=r"trace 69: .* elevation of 0.0 m, among neighbours at 5"):
        read(tmp_path, FIXED, words)
    assert read(tmp_path, FIXED, words, check_elevations=False)[2].min() == 0


def test_traces_of_one_station_must_agree(tmp_path):
    odd = np.arange(len(GX)) == 100
    assert read(tmp_path, FIXED, HILLS | {41: hills(GX) + odd})[2] == pytest.approx(hills(GX))
    with pytest.raises(InputError, match=r"trace 101: the receiver .* in other traces"):
        read(tmp_path, FIXED, HILLS | {41: hills(GX) + 40 * odd})


def test_impossible_heights_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"cannot be. Give the right `elevation_scalar`"):
        read(tmp_path, FIXED, HILLS | {69: 10})
    with pytest.raises(InputError, match=r"trace 21: the receiver .* a depth of 0.0 m"):
        read(tmp_path, FIXED, WATER | {41: -water(GX) * (GX != 1500)})
    with pytest.raises(InputError, match="lies below the seabed"):
        read(tmp_path, TOWED, {61: 20, 65: 20, 49: 60, 41: -8})


@pytest.mark.parametrize("ends", [FIXED, cross_spreads(lines=3, stations=24, interval=50)])
def test_rugged_ground_is_read_described_and_drawn(tmp_path, ends):
    def ground(points):
        x, y = points.T
        return np.round(1500 + 250 * np.abs(np.sin(x / 170 + y / 400)) + 25 * np.sin(x * y), 1)

    survey, _, found = read(tmp_path, ends, {45: ground(ends[0]), 41: ground(ends[1]), 49: 15})
    assert found == pytest.approx(ground(ends[1]))
    heights = ground(np.vstack(ends))
    text = f"on land at elevations of {heights.min():g} to {heights.max():g} m, sources buried 15 m"
    assert text in describe("gathers", Gathers(survey, None))
    labels = {line.get_label() for panel in survey_maps(survey).axes for line in panel.lines}
    assert {"ground", "floating datum", f"datum, {round(np.median(found))} m"} <= labels
