"""What is found in raw traces: slow noise, the band, and the sea floor."""

import numpy as np
import pytest

from tests.support import end_on, plane_times, ricker, write_shots
from tomo_hpc.options.inputs import GathersInput
from tomo_hpc.options.processing import ConditionOptions
from tomo_hpc.processing.conditioning import Conditioning, with_filters
from tomo_hpc.processing.inspection import Inspection
from tomo_hpc.processing.seabed import find_seabed
from tomo_hpc.workflow.inputs.products import Products

TIME = 0.004 * np.arange(600)
SOURCE, RECEIVER = end_on(np.arange(2000.0, 4001, 50), np.arange(50, 1201, 50))
OFFSETS = (SOURCE - RECEIVER)[:, :1]


def reflection(velocity, depth, slope=0.0, frequency=25):
    times = plane_times(SOURCE, RECEIVER, velocity, (3000, 0, depth), (slope, 0, -1))
    return ricker(TIME - times[:, None], frequency)


def gathers_of(folder, traces, shrunk=1, headers=None):
    """With all lengths and times ``shrunk`` times smaller."""
    traces = traces + np.random.default_rng(0).normal(0, 0.03, traces.shape)
    ends = SOURCE / shrunk, RECEIVER / shrunk
    path = write_shots(folder / "s.sgy", traces, *ends, headers, interval=4000 // shrunk)
    return Products({"gathers": GathersInput(file=path)})["gathers"]


@pytest.mark.parametrize("shrunk", [1, 10])
def test_ground_roll_and_the_air_wave_are_found_and_muted_at_any_scale(tmp_path, shrunk):
    signal = reflection(2400, 600) + reflection(2600, 1400)
    noise = 8 * ricker(TIME - OFFSETS / 600, 8) + ricker(TIME - OFFSETS / 338, 50)
    gathers = gathers_of(tmp_path, signal + noise, shrunk)
    options = with_filters(ConditionOptions(agc=0, min_offset=75 / shrunk), gathers)
    assert options.ground_roll[0] < 600 < options.ground_roll[1] < 1000 and options.air_wave
    assert options.band[0] < 22 * shrunk and 45 * shrunk < options.band[1]
    traces = np.concatenate(
        [block[1] for block in Conditioning(gathers, options).blocks(0 * gathers.survey.shot)]
    )
    assert not traces[OFFSETS[:, 0] < 75].any()
    assert np.sum(traces[np.abs(signal) < 0.001] ** 2) < 0.005 * np.sum(noise**2)
    assert np.sum(traces * signal) > 0.4 * np.sum(signal**2)
    assert "ground roll" in Inspection.of(gathers).faults


def test_reflections_alone_need_no_conditioning(tmp_path):
    found = Inspection.of(gathers_of(tmp_path, reflection(1900, 500) + reflection(2600, 1400)))
    assert (found.faults, found.seabed) == ([], None)
    assert found.frequency == pytest.approx(26, abs=3)


@pytest.mark.parametrize("water", [1470, 1500, 1535])
def test_a_dipping_sea_floor_is_found_with_no_headers(tmp_path, water):
    traces = reflection(water, 400, 0.05) + 2 * reflection(1900, 1100)
    seabed = find_seabed(gathers_of(tmp_path, traces), 0.04)
    x = np.arange(2000.0, 3501, 100)
    assert seabed.velocity == pytest.approx(water, abs=8)
    assert seabed.level.at(np.column_stack([x, 0 * x])) == pytest.approx(250 + 0.05 * x, abs=5)


def test_soil_as_fast_as_water_is_no_sea(tmp_path):
    on_land = gathers_of(tmp_path, reflection(1500, 400), headers={41: 120, 45: 120})
    assert find_seabed(on_land, 0.04) is None
    varying = np.hypot(0.5, OFFSETS / (1500 + 0.15 * ((SOURCE + RECEIVER)[:, :1] / 2 - 2700)))
    assert find_seabed(gathers_of(tmp_path, ricker(TIME - varying)), 0.04) is None
