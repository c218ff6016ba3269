"""The real job scripts, under a real SLURM."""

import csv
import sys
from pathlib import Path

import pytest

from tests.cluster.machines import host, require, wait_until
from tests.support import ROOT, difference, launch, long_flow, run_here

pytestmark = pytest.mark.system

CONFIGURATION = """
ClusterName=test
SlurmctldHost=north
SlurmUser=root
AuthInfo=socket={0}/munge.socket,cred_expire=5
StateSaveLocation={0}/state
SlurmdSpoolDir={0}/spool
SlurmctldPidFile={0}/slurmctld.pid
SlurmdPidFile={0}/slurmd.pid
SlurmctldLogFile={0}/slurmctld.log
SlurmdLogFile={0}/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
NodeName=north CPUs=4 RealMemory=8000
PartitionName=all Nodes=north Default=YES State=UP
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    require("ip", "munged", "slurmctld", "slurmd", "sbatch")
    folder = tmp_path_factory.mktemp("slurm")
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder))
    (folder / "key").write_bytes(bytes(range(64)))
    command = str(Path(sys.executable).with_name("tomo-hpc"))
    with host("north", folder, SLURM_CONF=f"{folder}/slurm.conf", TOMO_HPC=command) as north:
        network = "ip link add one type veth peer name two; ip addr add 10.213.0.1/24 dev one"
        # slurmd loads its cgroup plugin whatever it is told, and must find nothing to change.
        frozen = "findmnt -rno TARGET -R /sys/fs/cgroup | xargs -rn1 mount -o remount,ro,bind"
        north.run(
            "sh",
            "-c",
            f"{network}; {frozen}; mkdir {folder}/state {folder}/spool",
        )
        north.run("sh", "-ec", "ip link set one up; ip link set two up")
        files = " ".join(f"--{name}-file={folder}/{name}" for name in ("key", "pid", "log", "seed"))
        north.run(
            "sh", "-c", f"munged --force --socket={folder}/munge.socket {files} >/dev/null 2>&1"
        )
        north.start("slurmctld -D")
        north.start("slurmd -D")
        wait_until(
            lambda: north.run("sinfo", "-h", "-o", "%t", check=False) == "idle",
            lambda: "the node is idle: " + (folder / "slurmd.log").read_text(),
            40,
        )
        yield north


def submit(cluster, folder, script, *arguments, flags=(), **variables):
    size = ["--nodes=1", "--ntasks=2", "--ntasks-per-node=2", *flags]
    where = [f"--chdir={folder}", f"--output={folder}/job.log"]
    script = ROOT / "jobs" / f"{script}.sbatch"
    return cluster.run("sbatch", "--parsable", *size, *where, script, *arguments, **variables)


def wait_for_the_queue(cluster, folder):
    log = folder / "job.log"
    wait_until(lambda: not cluster.run("squeue", "-h"), lambda: "the job ends: " + log.read_text())
    return log.read_text()


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    return run_here(folder, long_flow(folder).read_text())


@pytest.mark.parametrize(("script", "launcher"), [("many_nodes", ""), ("one_node", "mpirun")])
def test_a_signalled_job_requeues_and_ends_with_the_same_model(
    cluster, tmp_path, unbroken, script, launcher
):
    job = submit(cluster, tmp_path, script, long_flow(tmp_path), LAUNCHER=launcher)
    checkpoint = tmp_path / "out/01-stack-tomography/checkpoint.h5"
    wait_until(checkpoint.exists, (tmp_path / "job.log").read_text)
    cluster.run("scancel", "--batch", "--signal=USR1", job)
    log = wait_for_the_queue(cluster, tmp_path)
    assert log.count("Stopped on a signal") == log.count("Requeueing") == 1
    assert log.count("on 2 ranks") == 2
    assert "resuming after iteration" in log
    assert difference(tmp_path / "out", unbroken) < 1e-4


def test_an_array_sweeps_an_option_and_compare_tabulates_it(cluster, tmp_path):
    key = "stack-tomography.iterations"
    job = submit(cluster, tmp_path, "sweep", long_flow(tmp_path), key, 1, 16, flags=["--array=0-1"])
    checkpoint = tmp_path / "runs/sweep/1/01-stack-tomography/checkpoint.h5"
    wait_until(checkpoint.exists, (tmp_path / "job.log").read_text)
    cluster.run("scancel", "--batch", "--signal=USR1", f"{job}_1")
    assert wait_for_the_queue(cluster, tmp_path).count("on 2 ranks") == 3
    result = launch(None, "-m", "tomo_hpc", "compare", tmp_path / "runs/sweep")
    assert result.returncode == 0, result.stderr
    first, second = csv.DictReader((tmp_path / "runs/sweep/comparison.csv").open())
    assert [first[key], second[key]] == [first["iterations"], second["iterations"]] == ["1", "16"]
    assert float(second["misfit (ms)"]) < float(first["misfit (ms)"])


def test_the_container_job_passes_its_command_to_the_engine(cluster, tmp_path):
    """`env` stands in for the engine, and a variable for the image."""
    arguments = long_flow(tmp_path), "--set", "1.iterations=1"
    submit(cluster, tmp_path, "container", *arguments, CONTAINER="env", IMAGE="AN_IMAGE=1")
    assert "Report:" in wait_for_the_queue(cluster, tmp_path)


def test_the_container_job_binds_the_flows_folder_and_those_named(cluster, tmp_path):
    (engine := tmp_path / "engine").write_text('echo "binds $APPTAINER_BIND"')
    (tmp_path / "flows").mkdir()
    variables = {"CONTAINER": "sh", "IMAGE": str(engine), "BIND": "/scratch"}
    submit(cluster, tmp_path, "container", "flows/flow.yaml", **variables)
    assert f"binds {tmp_path},{tmp_path}/flows,/scratch\n" in wait_for_the_queue(cluster, tmp_path)
