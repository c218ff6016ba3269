"""What this installation runs on, and whether its parts belong together."""

import platform
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
from llvmlite.binding import get_host_cpu_features, get_host_cpu_name

from tomo_hpc import __version__, log, parallel
from tomo_hpc.errors import InputError
from tomo_hpc.inversion.linear.petsc import petsc
from tomo_hpc.kernels import cache

_VECTORS = {"avx512f": "AVX-512", "avx2": "AVX2", "avx": "AVX", "sse2": "SSE2", "neon": "NEON"}


def examine() -> None:
    """Print the findings, and raise if runs on several ranks could not work. Collective."""
    features, library = get_host_cpu_features(), parallel.library_name()
    vectors = next((name for flag, name in _VECTORS.items() if features.get(flag)), "none found")
    log.say(f"tomo-hpc {__version__}, on Python {platform.python_version()} in {sys.prefix}", 0)
    log.say(", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "h5py", "mpi4py")))
    log.say(
        f"processor: {get_host_cpu_name()} ({platform.machine()}); vector instructions: {vectors}"
    )
    log.say(f"compiled kernels: {cache.FOLDER}")
    log.say(f"kernel cache: {parallel.on_root(_cache_state)}")
    log.say(f"MPI: {library}")
    engine = petsc()
    bits, scalar = 8 * np.dtype(engine.IntType).itemsize, np.dtype(engine.ScalarType).name
    log.say(
        f"PETSc: {'.'.join(map(str, engine.Sys.getVersion()))}, {bits}-bit indices, {scalar} scalars"
    )
    if engine.COMM_WORLD.size != parallel.size():
        raise InputError(
            "PETSc and mpi4py were built for different MPIs. Build both for the same one."
        )
    if name := parallel.launcher()[0]:
        hosts = len(set(parallel.communicator().allgather(platform.node())))
        log.say(
            f"launcher: {name}, with {parallel.size()} ranks on {hosts} host{'s' * (hosts > 1)}"
        )
    else:
        _examine_mpirun(library)
    log.say("No problem found.", 0)


def _cache_state() -> str:
    if cache.filled_mark().exists():
        return "filled for this processor"
    state = "cold" if cache.is_empty() else "may be cold in part"
    return f"{state}; run `tomo-hpc compile` before a large job, or its ranks will wait"


def _examine_mpirun(library: str) -> None:
    if not (found := shutil.which("mpirun")):
        log.say("launcher: no mpirun on the PATH; under SLURM, try `srun tomo-hpc doctor`")
        return
    said = subprocess.run([found, "--version"], capture_output=True, text=True, timeout=30).stdout
    log.say(f"launcher: {found}, {next(iter(said.splitlines()), 'which gives no version')}")
    if ("Open MPI" in said or "OpenRTE" in said) != ("Open MPI" in library):
        own = Path(sys.executable).with_name("mpirun")
        cure = f"Use {own}." if own.exists() else "Put the matching one first on the PATH."
        raise InputError(
            f"{found} belongs to another MPI than {library}, and would start separate runs of one "
            f"rank each. {cure}"
        )
