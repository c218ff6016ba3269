"""Picking first breaks on made-up shots, and what `condition` does with them."""

import json

import numpy as np
import pytest

from tests.support import ricker, run_here, write_shots
from tomo_hpc.data.first_breaks import Statics
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.first_breaks import read_first_breaks
from tomo_hpc.formats.segy.traces import TraceFile

TIME = 0.002 * np.arange(450)
SHOTS, STATIONS = np.arange(0.0, 801, 40), np.arange(0.0, 801, 20)
SOURCE, RECEIVER = (
    np.column_stack([x.ravel(), 0 * x.ravel()]) for x in np.meshgrid(SHOTS, STATIONS, indexing="ij")
)
RECORD = np.repeat(101 + np.arange(len(SHOTS)), len(STATIONS))
PERIOD = 1 / 30


def arrival(source, receiver):
    """A direct wave and a head wave, under a weathering that varies."""
    offset, delay = (
        np.abs(receiver - source),
        0.02 + 0.005 * np.sin(np.array([source, receiver]) / 90),
    )
    return np.minimum(offset / 800, offset / 2200 + delay.sum(axis=0))


TRUE = arrival(SOURCE[:, 0], RECEIVER[:, 0])


def impulse(time):
    """Its first motion is down, and weaker than the lobe after it."""
    cycles = np.maximum(time, 0) / PERIOD
    return (
        -np.sin(2 * np.pi * cycles) * np.sqrt(cycles) * np.exp(-1.2 * cycles**2) * (1 + 2 * cycles)
    )


def shots(wavelet, times=TRUE, seed=0):
    offset = np.abs(RECEIVER - SOURCE)[:, :1]
    roll = 3 * ricker(TIME - 0.1 - (times - TRUE)[:, None] - offset / 350, 14)
    noise = np.random.default_rng(seed).normal(0, 0.04, roll.shape)
    return wavelet(TIME - times[:, None]) + roll + noise


def picked(folder, traces, more=""):
    write_shots(folder / "shots.sgy", traces, SOURCE, RECEIVER, {9: RECORD}, interval=2000)
    output = run_here(folder, f"inputs: {{gathers: shots.sgy}}\nsteps: [pick-first-breaks{more}]")
    summary = json.loads((output / "summary.json").read_text())["steps"][0]
    return read_first_breaks(output / "01-pick-first-breaks/first_breaks.h5"), summary


@pytest.mark.parametrize(
    "wavelet", [impulse, lambda time: ricker(time, 30)], ids=["impulsive", "zero-phase"]
)
def test_onsets_and_peaks_are_picked_and_hopeless_traces_refused(tmp_path, wavelet):
    traces = shots(wavelet)
    traces[RECEIVER[:, 0] == 300] = 0
    traces[RECEIVER[:, 0] == 500] = np.random.default_rng(1).normal(0, 1, (len(SHOTS), len(TIME)))
    picks, summary = picked(tmp_path, traces)
    errors = picks.time - arrival(picks.sx, picks.gx)
    assert np.mean(np.abs(errors) < 0.1 * PERIOD) > 0.95
    assert len(picks) > 0.85 * len(traces) and not summary["mistimed"] and not summary["misplaced"]
    assert not (picks.gx == 300).any() and np.sum(picks.gx == 500) < 5
    scatter = np.abs(errors - np.median(errors))
    assert np.mean(scatter < 2 * picks.error) > 0.9 and np.median(picks.error) < 0.1 * PERIOD


def test_mistimed_and_misplaced_shots_are_named_and_condition_corrects_and_mutes(tmp_path):
    times = TRUE + 0.05 * (RECORD == 105) + 0.012 * (RECORD == 116)
    times[RECORD == 110] = TRUE[RECORD == 112]
    shot_at = SOURCE[:, :1] + 80 * (RECORD == 110)[:, None]
    traces = shots(impulse, times) / np.sqrt(1 + np.abs(RECEIVER[:, :1] - shot_at) / 20)
    picks, summary = picked(tmp_path, traces, ", condition: {agc: 0, ground_roll: false}")
    assert summary["mistimed"] == pytest.approx(
        {"record 105": 0.05, "record 116": 0.012}, abs=0.0015
    )
    assert summary["misplaced"] == ["record 110"] and SHOTS[9] not in picks.sx
    assert np.quantile(np.abs(picks.time - arrival(picks.sx, picks.gx)), 0.95) < 0.1 * PERIOD
    rows = np.flatnonzero((RECORD == 105) & (np.abs(RECEIVER[:, 0] - 300) < 70))
    traces = TraceFile(tmp_path / "out/02-condition/gathers.sgy").read(rows)
    assert np.abs(TIME[traces.argmax(axis=1)] - 0.1 - (RECEIVER[rows, 0] - 160) / 350).max() < 0.005
    assert not traces[TRUE[rows, None] + PERIOD / 2 > TIME].any()


def test_reflections_alone_are_not_taken_for_first_arrivals(tmp_path, capsys):
    times = np.hypot(0.25, (RECEIVER - SOURCE)[:, :1] / 2000)
    picked(
        tmp_path,
        ricker(TIME - times, 30)
        + np.random.default_rng(0).normal(0, 0.02, (len(times), len(TIME))),
    )
    assert "may be no first arrivals" in capsys.readouterr().out


@pytest.mark.parametrize(("option", "weathering"), [("", 1), ("station_statics: residual", 0)])
def test_condition_shifts_each_trace_by_the_statics_of_its_stations(tmp_path, option, weathering):
    x, kind = (
        np.append(SHOTS, STATIONS),
        np.repeat(["source", "receiver"], [len(SHOTS), len(STATIONS)]),
    )
    residual = np.where(kind == "source", 0.004, -0.008 * (x % 40 == 0))
    write_csv(
        tmp_path / "statics.csv",
        [Statics(kind, x, 0 * x, 0 * x, 0 * x, -x / 20000, residual).columns()],
    )
    write_shots(
        tmp_path / "shots.sgy",
        np.tile(ricker(TIME - 0.4), (len(TRUE), 1)),
        SOURCE,
        RECEIVER,
        interval=2000,
    )
    flow = f"inputs: {{gathers: shots.sgy, statics: statics.csv}}\nsteps: [condition: {{{option}}}]"
    traces = TraceFile(run_here(tmp_path, flow) / "01-condition/gathers.sgy").read(
        np.arange(len(TRUE))
    )
    shifts = (
        0.004 - 0.008 * (RECEIVER[:, 0] % 40 == 0) - weathering * (SOURCE + RECEIVER)[:, 0] / 20000
    )
    assert np.abs(TIME[traces.argmax(axis=1)] - 0.4 - shifts).max() < 0.0021
