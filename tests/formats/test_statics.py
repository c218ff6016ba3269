"""Statics that traces have had are found, so that none count twice."""

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

from tests.formats.test_elevations import FIXED, GX, SX, TOWED, hills
from tests.support import run_here, write_shots
from tomo_hpc import log
from tomo_hpc.errors import InputError
from tomo_hpc.formats.segy.gathers import open_gathers, read_survey
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.options.inputs import GathersInput

EVERY = np.arange(len(SX))
SPIKES = np.tile(np.exp(-(((np.arange(200) - 100) / 2) ** 2)), (len(SX), 1))


def rough(x):
    return np.round(hills(x) + 12 * np.sin(x / 31), 1)


def floating(x):
    along = np.arange(0.0, 4000)
    return np.interp(x, along, uniform_filter1d(rough(along), 400))


def to_datum(datum, velocity):
    return (2 * datum - rough(SX) - rough(GX)) / velocity


def write(folder, words=None):
    heights = {45: np.rint(10 * rough(SX)), 41: np.rint(10 * rough(GX)), 69: -10}
    return write_shots(folder / "s.sgy", SPIKES, *FIXED, heights | (words or {}))


def opened(path, **options):
    options = GathersInput(file=path, **options)
    file = TraceFile(path, options)
    log.take_transcript()
    return open_gathers(read_survey(file, options), file, options)


def peak_times(gathers):
    return gathers.grid.z.values[gathers.read(EVERY).argmax(axis=1)]


WEATHERING = 0.004 * (np.sin(7.3 * SX) + np.sin(5.1 * GX))
TO_FLOATING = (2 * floating((SX + GX) / 2) - rough(SX) - rough(GX)) / 2400


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("statics", [to_datum(400, 2400), TO_FLOATING], ids=["flat", "floating"])
def test_the_part_of_header_statics_that_elevation_explains(tmp_path, statics, sign):
    path = write(tmp_path, {103: np.rint(sign * 1e4 * (statics + WEATHERING)), 215: -10})
    assert np.sqrt(np.mean((opened(path).statics(EVERY) - statics) ** 2)) < 0.002
    assert "stay applied" in log.take_transcript()[-1]


def test_residual_statics_stay_applied(tmp_path):
    assert not opened(write(tmp_path, {103: np.rint(1e3 * WEATHERING)})).statics(EVERY).any()


def test_station_statics_count_as_applied_only_on_the_users_word(tmp_path):
    path = write(tmp_path, {b: np.rint((400 - rough(x)) / 2) for b, x in ((99, SX), (101, GX))})
    assert not opened(path).statics(EVERY).any()
    assert "Warning" in log.take_transcript()[-1]
    found = opened(path, statics_applied=True).statics(EVERY)
    assert found == pytest.approx(to_datum(400, 2000), abs=3e-4)


def test_a_gun_and_cable_correction_is_found(tmp_path):
    words = {49: 6, 41: -9, 61: 200, 65: 200, 103: 10}
    path = write_shots(tmp_path / "s.sgy", np.ones((len(TOWED[0]), 4)), *TOWED, words)
    assert opened(path).statics(np.arange(5)) == pytest.approx(0.01)


def test_a_later_flow_undoes_the_statics_of_condition(tmp_path):
    recorded = peak_times(opened(write(tmp_path)))
    steps = (
        "[condition, {condition: {statics: true, datum: 520.5, replacement_velocity: 2500}}, "
        "condition, {export: {gathers: moved.sgy}}]"
    )
    output = run_here(
        tmp_path, f"inputs: {{gathers: {{file: s.sgy, source_depth: 20}}}}\nsteps: {steps}"
    )
    path = next(output.parent.rglob("moved.sgy"))
    gathers, expected = opened(path, source_depth=20), to_datum(520.5, 2500) + 20 / 2500
    assert gathers.statics(EVERY) == pytest.approx(expected, abs=1e-9)
    assert peak_times(gathers) - expected == pytest.approx(recorded, abs=gathers.grid.z.step)
    assert "STATICS APPLIED" in TraceFile(path).storage.text[37 * 80 : 38 * 80]
    with pytest.raises(InputError, match="computed for other stations"):
        opened(path)


@pytest.mark.parametrize("options", [{}, {"moved_to_datum": 450}])
def test_traces_on_a_flat_datum_have_their_stations_there(tmp_path, options):
    path = write(tmp_path)
    if not options:
        with path.open("r+b") as file:
            file.seek(37 * 80)
            encoding = "cp037" if TraceFile(path).storage.is_ebcdic else "ascii"
            file.write("C38 PROCESSED BY TOMO-HPC, STATICS APPLIED".encode(encoding))
    gathers, datum = (
        opened(path, **options),
        options.get("moved_to_datum", round(np.median(rough(GX)))),
    )
    assert gathers.grid.frame.datum == datum
    assert gathers.survey.terrain.levels.is_datum
    assert not gathers.statics(EVERY).any()
    furthest = np.abs(rough(np.append(SX, GX)) - datum).max()
    assert f"up to {furthest:.0f} m from where they were" in log.take_transcript()[-1]
