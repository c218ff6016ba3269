import numpy as np
import pytest
import segyio
from scipy.ndimage import gaussian_filter

from tests.support import (
    cross_spreads,
    end_on,
    plane_times,
    read_traces,
    ricker,
    run_here,
    write_segy,
    write_shots,
)
from tomo_hpc.formats.picks import read_stack_picks
from tomo_hpc.formats.volumes import read_velocity, read_volume
from tomo_hpc.processing.smoothing import weighted_smooth
from tomo_hpc.processing.traces import oversampled

TIME = 0.004 * np.arange(400)
PICKING = "inputs: {gathers: s.sgy}\nsteps: [{velocity-analysis: %s}, stack, pick-stack]"


def wavelets(arrivals):
    return sum(ricker(TIME - times[:, None]) for times in arrivals)


def noisy(signal, decibels):
    """Noise with the signal's own spectrum, so that no filter could pass for beamforming."""
    white = np.fft.rfft(np.random.default_rng(0).normal(size=signal.shape))
    noise = np.fft.irfft(white * np.abs(np.fft.rfft(ricker(TIME - 0.8))))
    return signal + noise * signal.std() / noise.std() * 10 ** (-decibels / 20)


def ratio(found, signal):
    return 10 * np.log10(np.sum(signal**2) / np.sum((found - signal) ** 2))


@pytest.mark.long
def test_beamforming_a_cross_spread_gains_12_db_and_moves_nothing(tmp_path):
    source, receiver = cross_spreads()
    planes = [(2000, 450, (0.1, 0.05)), (2300, 950, (-0.25, 0.1)), (2600, 1600, (0.1, -0.3))]
    arrivals = [plane_times(source, receiver, v, (0, 0, z), (*dip, -1)) for v, z, dip in planes]
    order = np.random.default_rng(1).permutation(len(source))
    arrivals = [times[order] for times in arrivals]
    signal = wavelets(arrivals)
    write_shots(
        tmp_path / "s.sgy", noisy(signal, -10), source[order], receiver[order], {233: order}
    )
    path = (
        run_here(tmp_path, "inputs: {gathers: s.sgy}\nsteps: [enhance]") / "01-enhance/gathers.sgy"
    )
    found = read_traces(path)
    assert ratio(found, signal) > -10 + 12
    for times in arrivals:
        lags = np.linspace(-1, 1, 81)
        match = np.array(
            [(found * ricker(TIME - times[:, None] - 0.004 * lag)).sum(axis=1) for lag in lags]
        )
        assert abs(lags[match.sum(axis=1).argmax()]) < 0.1
        assert np.std(lags[match.argmax(axis=0)]) < 0.25
    with (
        segyio.open(path, ignore_geometry=True) as new,
        segyio.open(tmp_path / "s.sgy", ignore_geometry=True) as old,
    ):
        sampling = {segyio.su.ns: len(TIME), segyio.su.dt: 4000}  # which the input leaves out
        for k in range(0, len(source), 97):
            assert dict(new.header[k]) == dict(old.header[k]) | sampling


@pytest.mark.parametrize("domain", ["midpoint-offset", "shot"])
def test_a_corridor_keeps_the_primary_where_a_stronger_multiple_crosses(tmp_path, domain):
    source, receiver = end_on(np.arange(0.0, 800, 25), np.arange(600, 1601, 25))
    offset = (source - receiver)[:, 0]
    primary, multiple = (
        wavelets([np.hypot(t, offset / v)]) for t, v in ((1.1, 2800), (0.95, 1500))
    )
    write_shots(tmp_path / "s.sgy", primary + 1.5 * multiple, source, receiver)
    step = f"{{enhance: {{domain: {domain}, guide: [[0, 2800]], max_dip: 3}}}}"
    found = read_traces(
        run_here(tmp_path, f"inputs: {{gathers: s.sgy}}\nsteps: [{step}]")
        / "01-enhance/gathers.sgy"
    )
    assert ratio(found, primary) > ratio(primary + 1.5 * multiple, primary) + 6


def test_a_stack_is_enhanced_too(tmp_path):
    x = 12.5 * np.arange(200)
    signal = wavelets([0.4 + 1e-4 * x, 1.2 + 0.05 * np.sin(x / 400)])
    write_segy(tmp_path / "s.sgy", noisy(signal, -3), {21: np.arange(200)})
    output = run_here(
        tmp_path, "inputs: {stack: {file: s.sgy, cdp_spacing: 12.5}}\nsteps: [enhance]"
    )
    found = read_volume(output / "01-enhance/stack.h5", "stack").read(slice(None), slice(None))
    assert ratio(found[:, 0], signal) > -3 + 6


def test_conditioning_kills_filters_mutes_and_shifts(tmp_path):
    source, receiver = end_on(np.arange(0.0, 500, 50), np.arange(100, 1001, 50))
    heights = 100 + 30 * np.sin(receiver[:, 0] / 200)
    late = (heights - 80 + 100 - 10 - 80) / 1600
    traces = wavelets([0.8 + late, 0.2 + late]) + 2 * np.sin(2 * np.pi * 3 * TIME) * np.hanning(400)
    traces[7] *= 200
    traces[9] = 0
    write_shots(
        tmp_path / "s.sgy", traces, source, receiver, {41: 10 * heights, 45: 1000, 49: 100, 69: -10}
    )
    options = "{agc: 0, band: [8, 80], datum: 80, replacement_velocity: 1600, mute: [[0, 0.4]]}"
    output = run_here(
        tmp_path, f"inputs: {{gathers: s.sgy}}\nsteps: [{{condition: {options}}}, condition]"
    )
    found = read_traces(output / "01-condition/gathers.sgy")
    assert list(np.flatnonzero(~found.any(axis=1))) == [7, 9]
    assert np.abs(np.delete(found, [7, 9], axis=0) - ricker(TIME - 0.8)).max() < 0.05
    # A second pass must not shift them again.
    assert read_traces(output / "02-condition/gathers.sgy")[0] @ ricker(TIME - 0.8) > 0.9 * max(
        read_traces(output / "02-condition/gathers.sgy")[0] @ ricker(TIME - t) for t in TIME
    )


def test_velocities_are_picked_past_a_multiple_and_travel_into_the_picks(tmp_path):
    source, receiver = end_on(np.arange(1500.0, 3001, 25), np.arange(50, 1501, 50))
    offset, events = (source - receiver)[:, 0], {0.45: 1900, 0.75: 2150, 1.3: 2600}
    arrivals = [np.hypot(t0, offset / v) for t0, v in events.items()]
    traces = wavelets(arrivals) + 0.7 * wavelets([np.hypot(1.0, offset / 1750)])
    write_shots(tmp_path / "s.sgy", noisy(traces, 0), source, receiver)
    picks = read_stack_picks(run_here(tmp_path, PICKING % "{}") / "03-pick-stack/stack_picks.h5")
    picks = picks[(picks.x > 1500) & (picks.x < 2250)]
    for t0, velocity in events.items():
        found = picks[np.abs(picks.t0 - t0) < 0.004]
        assert len(found) >= 14
        assert found.vnmo == pytest.approx(velocity, rel=0.012)
        assert found.max_offset == pytest.approx(min(0.75 * velocity * t0, 1500), abs=60)
    assert (picks.azimuth == pytest.approx(90)) and (picks.weight > 0).all()
    assert np.mean(np.abs(picks.t0[:, None] - list(events)).min(axis=1) > 0.03) < 0.1


def test_eta_is_scanned(tmp_path):
    source, receiver = end_on(np.arange(2000.0, 2601, 25), np.arange(50, 2001, 50))
    square = ((source - receiver)[:, 0] / 2200) ** 2
    times = np.sqrt(0.7**2 + square - 2 * 0.12 * square**2 / (0.7**2 + 1.24 * square))
    write_shots(tmp_path / "s.sgy", wavelets([times]), source, receiver)
    velocity = read_velocity(
        run_here(tmp_path, PICKING % "{eta: true, supergather: 600, spacing: 400}")
        / "01-velocity-analysis/stacking_velocity.h5"
    )
    found = velocity.at(np.array([1800.0, 0]), np.array([0.7]))
    assert (found["vnmo"], found["eta"]) == (
        pytest.approx(2200, rel=0.01),
        pytest.approx(0.12, abs=0.02),
    )


def test_an_nmo_ellipse_is_scanned(tmp_path):
    random = np.random.default_rng(0)
    midpoint = np.repeat([(x, y) for x in range(0, 226, 25) for y in range(0, 226, 25)], 40, axis=0)
    offset = (
        (
            random.uniform(100, 1300, len(midpoint))
            * np.exp(2j * np.pi * random.random(len(midpoint)))
        )
        .view(float)
        .reshape(-1, 2)
    )
    axis = np.array([np.sin(np.radians(40)), np.cos(np.radians(40))])
    square = (offset @ axis / 2200) ** 2 + (offset @ [axis[1], -axis[0]] / 2400) ** 2
    write_shots(
        tmp_path / "s.sgy",
        wavelets([np.sqrt(0.9**2 + square)]),
        midpoint - offset / 2,
        midpoint + offset / 2,
    )
    flow = (PICKING % "{ellipse: true}").replace(
        "s.sgy", "{file: s.sgy, bin_size: 25, bin_azimuth: 0}"
    )
    picks = read_stack_picks(run_here(tmp_path, flow) / "03-pick-stack/stack_picks.h5")
    pick = picks[np.argmin(np.abs(picks.t0 - 0.9))]
    assert (pick.vnmo, pick.vnmo_cross) == pytest.approx((2200, 2400), rel=0.005)
    assert pick.azimuth == pytest.approx(40, abs=2)


def test_seabed_data_keep_their_times_mutes_and_cdp_numbers(tmp_path):
    source, receiver = end_on(np.arange(0.0, 500, 50), np.arange(100, 1001, 50))
    traces = noisy(wavelets([np.full(len(source), 1.2)]), 10) * (TIME > 0.8)
    words = {41: -300 + receiver[:, 0] / 100, 65: 300, 21: 900 + (source + receiver)[:, 0] / 50}
    write_shots(tmp_path / "s.sgy", traces, source, receiver, words)
    (tmp_path / "v.par").write_text("tnmo=0 vnmo=5000")
    output = run_here(
        tmp_path,
        "inputs: {gathers: s.sgy, stacking_velocity: {file: v.par, units: m/s}}\n"
        "steps: [condition, stack, {export: {stack: stack.sgy}}]",
    )
    found = read_traces(output / "01-condition/gathers.sgy")
    assert not found[:, TIME < 0.79].any()
    assert TIME[found.sum(axis=0).argmax()] == pytest.approx(1.2)
    with segyio.open(output / "stack.sgy", ignore_geometry=True) as file:
        assert list(file.attributes(21)[:]) == sorted(set(words[21]))


@pytest.mark.parametrize("factor", [1, 3, 4, 7, 8])
def test_oversampling_follows_a_sine_between_its_samples(factor):
    waves = np.sin(np.pi * np.outer([0.7, 0.2], np.arange(201 * factor) / factor) + 0.3)
    fine, inside = oversampled(waves[:, ::factor], factor, 2), slice(6 * factor, 195 * factor)
    assert fine[:, inside] == pytest.approx(waves[:, inside], abs=3e-3)
    assert fine[:, 201 * factor :].tolist() == [[0, 0], [0, 0]]


def test_weighted_smoothing_is_a_mean_under_three_gaussians():
    values, weight = np.random.default_rng(0).random((2, 600, 1, 9))
    sums = [
        sum(
            share * gaussian_filter(field, widening * np.array([2.5, 2.5, 1]), mode="constant")
            for widening, share in ((1, 1), (3, 0.02), (10, 4e-4))
        )
        for field in (values * weight, weight)
    ]
    assert weighted_smooth(values, weight, (2.5, 2.5, 1)) == pytest.approx(sums[0] / sums[1])
