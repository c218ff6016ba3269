"""A local disk loses nothing, so these tests ask the kernel for what would make NFS lose data.

benchmarks/nfs.py shows the loss itself.
"""

import errno
import fcntl
import os
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from tests.support import on_ranks, read_traces, write_segy
from tomo_hpc import parallel
from tomo_hpc.formats import hdf5
from tomo_hpc.formats.files import partial_path
from tomo_hpc.formats.segy import copies
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.formats.shared_files import write_at, writing_at_once

TRACES = np.arange(1, 1 + 600 * 50, dtype="f4").reshape(600, 50)
NUMBERS = np.arange(600)
IS_GIVEN = NUMBERS % 100 < 90


def assert_no_write_is_widened(path):
    """NFS reads pages in for a readable file, and writes them whole unless a range is locked."""
    [descriptor] = [
        int(link.name)
        for link in Path("/proc/self/fd").iterdir()
        if link.resolve() == partial_path(path).resolve()
    ]
    assert fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_WRONLY
    assert "POSIX" in Path(f"/proc/self/fdinfo/{descriptor}").read_text()


def write_calls():
    return int(Path("/proc/thread-self/io").read_text().partition("syscw:")[2].split()[0])


def write_on_each_rank(folder):
    runs = NUMBERS[IS_GIVEN].reshape(-1, 30)[parallel.rank() :: parallel.size()]

    def blocks():
        for run in runs:
            assert_no_write_is_widened(folder / "copy.sgy")
            yield run[::-1], TRACES[run[::-1]]

    def create(file):
        for name, count in zip("xz", TRACES.shape):
            hdf5.write_axis(file, name, np.arange(count), "m")
        return hdf5.create_field(file, "amplitude", ("x", "z"), "1")

    before = write_calls()
    with mock.patch.object(copies, "_TRACES_PER_TALLY", 295):
        copies.write_copy(folder / "copy.sgy", TraceFile(folder / "original.sgy"), blocks())
    with hdf5.filling(folder / "field.h5", "stack", create) as store:
        assert_no_write_is_widened(folder / "field.h5")
        for number in runs.ravel():
            store((number,), TRACES[number])
    assert write_calls() - before < runs.size / 3


@pytest.mark.skipif(not Path("/proc/thread-self/io").exists(), reason="needs Linux's /proc")
def test_ranks_write_only_their_own_bytes_and_join_neighbours(tmp_path):
    original = write_segy(
        tmp_path / "original.sgy", -TRACES, {1: NUMBERS + 1, 115: 50, 117: 4000, 237: NUMBERS + 7}
    )
    on_ranks(
        3,
        f"""
        from pathlib import Path
        from tests.parallel.test_shared_files import write_on_each_rank
        write_on_each_rank(Path({str(tmp_path)!r}))
        """,
    )
    expected = TRACES * IS_GIVEN[:, None]
    assert np.array_equal(read_traces(tmp_path / "copy.sgy"), expected)
    old, new = (
        np.fromfile(path, np.uint8, offset=3600).reshape(len(TRACES), -1)[:, :240]
        for path in (original, tmp_path / "copy.sgy")
    )
    assert np.array_equal(old, new)
    with hdf5.reading(tmp_path / "field.h5", "stack") as file:
        assert np.array_equal(file["amplitude"], expected)


@pytest.mark.parametrize("refusal", [errno.ENOLCK, errno.ENOSYS, errno.EAGAIN])
def test_a_file_system_without_locks_is_written_all_the_same(tmp_path, refusal):
    (path := tmp_path / "progress").write_bytes(b"key...")
    with mock.patch("fcntl.lockf", side_effect=OSError(refusal, "")), writing_at_once(path) as file:
        write_at(file, b"1", 4)
    assert path.read_bytes() == b"key.1."
