"""Semblance scans on one core, against Seismic Unix's suvelan.

Both scan every sample of every trace, with no mute, and must find the events' velocities.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.speed.timing import note, peer_path, read_su, side_by_side, speed_row, write_su
from tomo_hpc.data.grid import Axis
from tomo_hpc.processing.velocity.semblance import Supergather, scan
from tomo_hpc.synthetic.shots import ricker

TIME, VELOCITIES = Axis(0.0, 0.004, 1000), Axis(1500.0, 20.0, 150)
OFFSETS, GATHERS, FREQUENCY = np.arange(25.0, 3001, 25), 12, 25.0
EVENTS = {1.0: 2000.0, 1.6: 2400.0, 2.4: 2900.0}


def ours(traces):
    trials = np.repeat(VELOCITIES.values[:, None], TIME.count, axis=1)
    for _ in range(GATHERS):
        gather = Supergather.of(traces, OFFSETS, 0 * OFFSETS, TIME, 1 / FREQUENCY)
        panel = scan(gather, TIME, trials, np.full(TIME.count, OFFSETS[-1]))
    return panel.semblance


def suvelan(folder):
    options = f"nv={VELOCITIES.count} dv={VELOCITIES.step} fv={VELOCITIES.start} smute=1e9"
    with (folder / "in.su").open() as given, (folder / "out.su").open("w") as made:
        command = [peer_path("suvelan"), *options.split()]
        subprocess.run(command, stdin=given, stdout=made, check=True)
    return read_su(folder / "out.su", TIME.count // 5)[-VELOCITIES.count :].repeat(5, axis=1)


def main(folder):
    arrivals = (np.hypot(t0, OFFSETS / velocity)[:, None] for t0, velocity in EVENTS.items())
    traces = sum(ricker(TIME.values - times, FREQUENCY) for times in arrivals)
    traces = (traces + np.random.default_rng(0).normal(0, 0.2, traces.shape)).astype(np.float32)
    actions = {"ours": lambda: ours(traces)}
    if peer_path("suvelan"):
        words = {
            "cdp": np.arange(GATHERS).repeat(len(OFFSETS)),
            "offset": np.tile(OFFSETS, GATHERS),
        }
        write_su(folder / "in.su", np.tile(traces, (GATHERS, 1)), TIME.step, **words)
        actions["suvelan"] = lambda: suvelan(folder)
    seconds, panels = side_by_side(actions)
    for name, panel in panels.items():
        found = VELOCITIES.values[panel[:, TIME.nearest(np.array(list(EVENTS)))].argmax(axis=0)]
        assert np.abs(found - list(EVENTS.values())).max() <= VELOCITIES.step, (name, found)
        rate = GATHERS * traces.size * VELOCITIES.count / seconds[name] / 1e9
        note(f"{name}: {rate:.2f} billion sample-velocities a second")
    speed_row(
        "semblance scans", "Seismic Unix `suvelan`", seconds["ours"], seconds.get("suvelan"), 8
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
