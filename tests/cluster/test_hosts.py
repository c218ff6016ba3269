"""What needs a machine to be set up: two hosts, a small disk, and a read-only installation."""

import shlex
import subprocess
import sys

import pytest

from tests.cluster.machines import host, require
from tests.support import ROOT, difference, long_flow, run_here

pytestmark = pytest.mark.system

COMMAND = (sys.executable, "-m", "tomo_hpc")


def test_two_hosts_give_the_result_of_one(tmp_path):
    require("ip")
    flow = long_flow(tmp_path, 3)
    alone = run_here(tmp_path, flow.read_text())
    with host("north", tmp_path) as north, host("south", tmp_path) as south:
        wire = f"ip link add one netns {north.pid} type veth peer name two netns {south.pid}"
        assert not subprocess.call(wire.split())
        for own, end, number in ((north, "one", 1), (south, "two", 2)):
            own.run("sh", "-c", f"ip addr add 10.213.0.{number}/24 dev {end}; ip link set {end} up")
        agent = tmp_path / "agent"
        agent.write_text(f'#!/bin/sh\nshift\nexec {shlex.join(south.enter)} sh -c "$*"\n')
        agent.chmod(0o755)
        # mpirun stays among the outer processes, from where its agent can reach the other host.
        north.enter = [
            "nsenter",
            f"--target={north.pid}",
            "--net",
            "--uts",
            "unshare",
            "--mount",
            "sh",
            "-c",
        ]
        north.enter += [f'mount --bind {tmp_path}/hosts /etc/hosts && exec "$@"', "-"]
        mpirun = ["mpirun", "--host", "north:2,south:1", "--mca", "plm_rsh_agent", agent]
        mpirun += ["--mca", "btl", "tcp,self,vader", *COMMAND]
        assert "3 ranks on 2 hosts" in north.run(*mpirun, "doctor")
        north.run(*mpirun, "run", flow, "--output", tmp_path / "two")
    assert difference(alone, tmp_path / "two") < 1e-4


def test_a_full_disk_keeps_the_last_good_state(tmp_path):
    require("ip")
    flow, disk = long_flow(tmp_path, 3), tmp_path / "disk"
    disk.mkdir()
    with host("north", tmp_path) as north:
        north.run("mount", "-t", "tmpfs", "-o", "size=4m", "none", disk)
        run = shlex.join(map(str, (*COMMAND, "run", flow, "--output", disk)))
        north.run(
            "sh", "-c", f"{run} --set 1.iterations=1; head -c 9000000 /dev/zero >{disk}/other; true"
        )
        north.run("truncate", "--size=-24K", disk / "other")
        printed = north.run("sh", "-c", f"{run} 2>&1; echo status $?")
        assert printed.count("the disk or your quota is full") == 1
        assert printed.endswith("resumes.\nstatus 1")
        assert "resuming after iteration 1" in north.run("sh", "-c", f"rm {disk}/other; {run}")


def test_ranks_that_start_together_on_a_read_only_installation_compile_once(tmp_path):
    require("ip")
    program = (
        "import numpy; from tomo_hpc.inversion.linear.triangle import triangle, _along_rows as t\n"
        "assert triangle(numpy.ones(9), 2)[4] == 4\n"
        "print('compiled' * len(t._for_python.stats.cache_misses))"
    )
    with host("north", tmp_path) as north:
        (home := tmp_path / "home").mkdir()
        for folder in (ROOT, home):
            north.run("mount", "--bind", "-o", "ro", folder, folder)
        variables = {
            "HOME": str(home),
            "TMPDIR": str(tmp_path),
            "XDG_CACHE_HOME": "",
            "NUMBA_CACHE_DIR": "",
        }
        printed = north.run("mpirun", "-n", 4, sys.executable, "-c", program, **variables)
    assert printed.count("compiled") == 1
