"""Timing rivals in turn, so that a machine's drift meets them alike."""

import os
import statistics
import sys
import time

import numpy as np

REPEATS = 5


def timed(action):
    start = time.perf_counter()
    result = action()
    return time.perf_counter() - start, result


def side_by_side(actions, repeats=REPEATS):
    """Each action's median seconds and its result, by name. The first call is timed apart."""
    first = {name: timed(action) for name, action in actions.items()}
    note(
        "first calls, with any compiling: "
        + ", ".join(f"{k} {v[0]:.1f} s" for k, v in first.items())
    )
    runs = [{name: timed(action)[0] for name, action in actions.items()} for _ in range(repeats)]
    seconds = {name: statistics.median(run[name] for run in runs) for name in actions}
    return seconds, {name: result for name, (_, result) in first.items()}


def peer_path(name):
    """A peer's binary, which should be built with -O3 -march=native."""
    return os.environ.get(name.upper())


def row(work, against, ours, theirs, ratio, goal):
    print(f"| {work} | {against} | {ours} | {theirs} | {ratio} | {goal} |", flush=True)


def speed_row(work, against, ours, theirs, goal):
    """From seconds; those of a peer that is missing are None."""
    compared = (f"{theirs:.3g} s", f"{theirs / ours:.1f}×") if theirs else ("not run", "")
    row(work, against, f"{ours:.3g} s", *compared, f"{goal}×")


def note(text):
    print(f"    ({text})", file=sys.stderr, flush=True)


def write_su(path, traces, interval, **words):
    """Traces in this machine's byte order, with the header words cdp, offset, sx and gx."""
    places = {"cdp": 20, "offset": 36, "sx": 72, "gx": 80, "ns": 114, "dt": 116, "data": 240}
    kinds = ["i4"] * 4 + ["u2"] * 2 + [("f4", traces.shape[1])]
    layout = {"names": list(places), "offsets": list(places.values()), "formats": kinds}
    records = np.zeros(len(traces), layout)
    fixed = {"ns": traces.shape[1], "dt": round(interval * 1e6), "data": traces}
    for name, values in (words | fixed).items():
        records[name] = values
    records.tofile(path)


def read_su(path, samples):
    return np.fromfile(path, np.float32).reshape(-1, 60 + samples)[:, 60:]
