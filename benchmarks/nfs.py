"""Counts what is lost when ranks on two NFS clients write one file with a checkout's own code.

.venv/bin/python -m benchmarks.nfs [CHECKOUT]

It boots user-mode Linux, which has no network but loopback and sees this machine's files read-only.
The guest exports an ext4 disk and mounts it twice with ``nosharecache``, so that each mount has a
cache of its own, as a host does. Ranks use the mounts alternately, and results are read from the
disk itself. Needs Debian's user-mode-linux, nfs-kernel-server, kmod, iproute2 and e2fsprogs.
"""

import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.grid import Axis
from tomo_hpc.formats import hdf5
from tomo_hpc.formats.files import partial_path
from tomo_hpc.formats.segy.copies import write_copy
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.formats.segy.writing import write_traces

TRACES, SAMPLES, RUN, RANKS = 4096, 500, 8, 4
MOUNTS = ("vers=3", "vers=3,nolock", "vers=4.2")
DISK, MARK = Path("/run/disk"), "result: "

GUEST = """#!/bin/sh -e
export PATH={path}:/usr/sbin:/sbin PYTHONPATH={checkout} PYTHONDONTWRITEBYTECODE=1
export HOME=/run TMPDIR=/run OPENBLAS_NUM_THREADS=1 OMPI_MCA_mpi_yield_when_idle=1
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_plm_rsh_agent=
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mkdir -p /dev/shm
for folder in /run /dev/shm /var/lib/nfs; do mount -t tmpfs tmpfs $folder; done
mkdir -p /run/lib /run/disk /run/host0 /run/host1 /run/rpcbind
mkdir /var/lib/nfs/sm /var/lib/nfs/sm.bak /var/lib/nfs/v4recovery
touch /var/lib/nfs/etab
ln -s /usr/lib/uml/modules /run/lib/modules
modprobe -a -d /run nfsd nfsv3 nfsv4
hostname localhost
ip link set lo up
mount -t ext4 /dev/ubda /run/disk
mount -t nfsd nfsd /proc/fs/nfsd
rpcbind
rpc.statd --no-notify
exportfs -i -o rw,no_root_squash,no_subtree_check,fsid=0 127.0.0.1:/run/disk
rpc.mountd
rpc.nfsd --grace-time 10 --lease-time 10
echo "{mark}Linux $(uname -r)"
for options in {mounts}; do
    case $options in vers=3*) share=/run/disk;; *) share=/;; esac
    for host in 0 1; do mount -t nfs -o $options,nosharecache 127.0.0.1:$share /run/host$host; done
    mpirun --oversubscribe -n {ranks} {python} -m mpi4py {script} --rank $options
    umount /run/host0 /run/host1
done
echo "{mark}done"
echo o > /proc/sysrq-trigger
sleep 60
"""


def values_of(numbers, version=0):
    """Samples [trace, sample] that are never zero, and differ between traces and versions."""
    return np.repeat(1 + numbers[:, None] + version * TRACES, SAMPLES, axis=1).astype("f4")


def own_runs():
    """Short runs of traces, dealt out among the ranks as the tiles of beamforming are."""
    return np.arange(TRACES).reshape(-1, RUN)[parallel.rank() :: parallel.size()]


def wrong(found, version=0):
    return int((found != values_of(np.arange(TRACES), version)).any(axis=1).sum())


def copy(path, on_disk, runs=None, version=0):
    original = TraceFile(DISK / "original.sgy")
    runs = own_runs() if runs is None else runs
    write_copy(path, original, ((run, values_of(run, version)) for run in runs))

    def lost():
        old, new = (
            np.fromfile(file, np.uint8, offset=3600).reshape(TRACES, -1)
            for file in (original.path, on_disk)
        )
        has_header = (old[:, :240] == new[:, :240]).all(axis=1, keepdims=True)
        return wrong(new[:, 240:].view(">f4") * has_header, version)

    return parallel.on_root(lost)


def copy_in_shares(path, on_disk):
    return copy(path, on_disk, [np.arange(TRACES)[parallel.even_share(TRACES)]])


def copy_again(path, on_disk):
    copy(path, on_disk)
    return copy(path, on_disk, version=1)


def field(path, on_disk, is_read=False):
    def create(file):
        hdf5.write_axis(file, "x", np.arange(TRACES), "m")
        hdf5.write_axis(file, "z", np.arange(SAMPLES), "m")
        return hdf5.create_field(file, "amplitude", ("x", "z"), "1")

    with hdf5.filling(path, "stack", create) as store:
        if is_read:
            # By another process, since to close a file drops a process's locks on it.
            subprocess.run(["cat", partial_path(path)], stdout=subprocess.DEVNULL, check=True)
            parallel.communicator().Barrier()
        for run in own_runs():
            store((int(run[0]),), values_of(run))

    def lost():
        with h5py.File(on_disk, locking=False) as file:
            return wrong(file["amplitude"][...])

    return parallel.on_root(lost)


def table(path, on_disk):
    rows = 1.0 + np.arange(TRACES)
    hdf5.write_table(path, "table", dict.fromkeys("abc", rows[parallel.even_share(TRACES)]))

    def lost():
        with h5py.File(on_disk, locking=False) as file:
            return int(np.any([file[name][...] != rows for name in "abc"], axis=0).sum())

    return parallel.on_root(lost)


def table_again(path, on_disk):
    table(path, on_disk)
    return table(path, on_disk)


CASES = {
    "SEG-Y, one run of traces a rank": copy_in_shares,
    f"SEG-Y, runs of {RUN} traces": copy,
    "SEG-Y, written a second time": copy_again,
    f"HDF5 field, runs of {RUN} traces": field,
    "HDF5 field, read meanwhile": lambda *paths: field(*paths, is_read=True),
    "HDF5 table (rows)": table,
    "HDF5 table, written a second time": table_again,
}


def replay(options):
    """One rank's part, inside the guest."""
    assert Path(hdf5.__file__).is_relative_to(os.environ["PYTHONPATH"]), hdf5.__file__
    blocks = [({}, np.zeros((TRACES, SAMPLES), "f4"))]
    time = Axis(0.0, 0.004, SAMPLES)
    parallel.on_root(lambda: write_traces(DISK / "original.sgy", time, False, TRACES, blocks, []))
    for number, (name, case) in enumerate(CASES.items()):
        file = f"{options}-{number}"
        lost = case(Path(f"/run/host{parallel.rank() % 2}") / file, DISK / file)
        if parallel.is_root():
            print(f"{MARK}{options:14} {name:34} {lost:4} of {TRACES} lost", flush=True)


def main(checkout):
    if not (checkout / "tomo_hpc").is_dir():
        sys.exit(f"{checkout} is not a checkout of tomo-hpc.")
    paths = {
        "path": parallel.local_mpi()["PATH"],
        "checkout": checkout,
        "python": sys.executable,
        "script": Path(__file__).resolve(),
    }
    quoted = {name: shlex.quote(str(path)) for name, path in paths.items()}
    with tempfile.TemporaryDirectory() as folder:
        init, disk = Path(folder, "init"), Path(folder, "disk")
        init.write_text(GUEST.format(mounts=" ".join(MOUNTS), ranks=RANKS, mark=MARK, **quoted))
        init.chmod(0o755)
        subprocess.run(["mkfs.ext4", "-q", disk, "512M"], check=True, capture_output=True)
        boot = "mem=1500M root=/dev/root rootfstype=hostfs rootflags=/ ro quiet con=null"
        files = [f"ubd0={disk}", f"init={init}", f"uml_dir={folder}", "con0=null,fd:1"]
        console = subprocess.run(
            ["timeout", "-k", "5", "900", "linux.uml", *boot.split(), *files],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,  # the guest signals its whole process group as it ends
        ).stdout
    results = [line.partition(MARK)[2] for line in console.splitlines() if MARK in line]
    if results[-1:] != ["done"]:
        sys.exit(f"The guest did not finish:\n{console}")
    print(*results[:-1], sep="\n")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--rank"]:
        replay(sys.argv[2])
    else:
        main(Path(sys.argv[1] if sys.argv[1:] else Path(__file__).parents[1]).resolve())
