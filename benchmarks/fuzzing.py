"""A longer search for files that end in neither a result nor an InputError.

.venv/bin/python -m benchmarks.fuzzing [KIND ...] [--seconds N] [--seed N] [--keep DIR]

A damaged file that reaches new lines of the readers is damaged further. Each file has 5 s, and the
process 4 GiB. It exits with 1 if any fails.
"""

import argparse
import resource
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path

import numpy as np

from tests.faults.fuzzing import KINDS, damaged, open_or_refuse

MOST_SECONDS, MOST_BYTES = 5, 4 * 2**30


def lines_reached(kind, data, path):
    lines = set()

    def trace(frame, _event, _argument):
        if "tomo_hpc/formats" not in frame.f_code.co_filename:
            return None
        lines.add((frame.f_code.co_filename, frame.f_lineno))
        return trace

    signal.alarm(MOST_SECONDS)
    sys.settrace(trace)
    try:
        open_or_refuse(kind, data, path)
    finally:
        sys.settrace(None)
        signal.alarm(0)
    return lines


def search(kind, seconds, rng, folder):
    """The number of places at which it failed."""
    corpus, seen, failures, count = [KINDS[kind][0]], set(), set(), 0
    open_or_refuse(kind, corpus[0], folder / kind)  # which loads what the reader needs
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        data, count = damaged(corpus[rng.integers(len(corpus))], rng), count + 1
        try:
            if new := lines_reached(kind, data, folder / kind) - seen:
                corpus.append(data)
                seen |= new
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            last = [frame for frame in frames if "tomo_hpc" in frame.filename][-1]
            if (place := f"{Path(last.filename).name}:{last.lineno}") not in failures:
                failures.add(place)
                (folder / f"{kind}-{len(failures)}").write_bytes(data)
                print(f"  {kind}-{len(failures)} at {place}: {error!r:.150}")
    print(f"{kind}: {count} files, {len(seen)} lines, {len(failures)} failures", flush=True)
    return len(failures)


def time_out(*_):
    raise RuntimeError(f"took over {MOST_SECONDS} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--seconds", type=float, default=60, help="for each kind")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a folder for the files that fail")
    options = parser.parse_args()
    signal.signal(signal.SIGALRM, time_out)
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    with tempfile.TemporaryDirectory() as scratch:
        (folder := options.keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        rng = np.random.default_rng(options.seed)
        sys.exit(int(sum(search(kind, options.seconds, rng, folder) for kind in options.kinds) > 0))
