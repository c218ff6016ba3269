"""The ``tomo-hpc`` command: arguments and exit status.

Heavy modules are imported only once they are needed, so that ``--help`` answers at once.
"""

import argparse
import os
import shutil
import subprocess
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from tomo_hpc import __version__
from tomo_hpc.errors import InputError

DONE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

_LAUNCHER_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_RANK", "PMIX_RANK")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    # The ranks already fill the cores.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    try:
        options = _parser().parse_args(arguments)
        return options.command(options)
    except InputError as error:
        message, status = f"Error: {error}", BAD_INPUT
    except KeyboardInterrupt:
        message, status = "Interrupted. The same command resumes.", INTERRUPTED
    except Exception as error:
        message, status = _describe(error), FAILED
    from tomo_hpc import parallel

    return parallel.end_job(message, status)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        # Raised rather than printed, so that only one of many ranks reports it.
        raise InputError(f"{message}\n{self.format_usage().strip()}")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="tomo-hpc", description="Depth velocity models from seismic reflection data."
    )
    parser.add_argument("--version", action="version", version=f"tomo-hpc {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    run = commands.add_parser("run", help="run a flow, alone or under mpirun or srun")
    run.add_argument("flow", type=Path, help="the YAML file")
    run.add_argument("--output", type=Path, metavar="DIR", help="overrides the flow's `output`")
    run.set_defaults(command=_run)

    demo = commands.add_parser("demo", help="invert a generated 3D synthetic, and score the result")
    demo.add_argument("--output", type=Path, default=Path("runs/demo"), metavar="DIR")
    demo.add_argument("--ranks", type=int, default=1, help="start this many ranks with mpirun")
    demo.set_defaults(command=_demo)

    synth = commands.add_parser("synth", help="write synthetic shot records and their true model")
    synth.add_argument("kind", choices=("2d", "3d"), help="an end-on line, or an orthogonal survey")
    synth.add_argument("--output", type=Path, metavar="DIR", help="default: runs/synth_KIND")
    synth.add_argument("--snr", type=float, metavar="DB", help="signal to noise; default: no noise")
    synth.add_argument(
        "--width", type=float, metavar="METRES", help="default: 6000 in 2d, 4200 in 3d"
    )
    synth.set_defaults(command=_synth)
    return parser


def _run(options: argparse.Namespace) -> int:
    from tomo_hpc.workflow.flow import read_flow

    flow = read_flow(options.flow, options.output)
    from tomo_hpc.workflow.runner import run_flow

    run_flow(flow)
    return DONE


def _demo(options: argparse.Namespace) -> int:
    if options.ranks > 1 and not any(name in os.environ for name in _LAUNCHER_VARIABLES):
        if not shutil.which("mpirun"):
            raise InputError("--ranks needs mpirun on the PATH. Install MPI, or leave --ranks out.")
        command = [sys.executable, "-m", "tomo_hpc", "demo", "--output", str(options.output)]
        return subprocess.call(["mpirun", "-n", str(options.ranks), *command], env=local_mpi())
    from tomo_hpc.workflow.demo import run_demo

    run_demo(options.output)
    return DONE


def _synth(options: argparse.Namespace) -> int:
    from tomo_hpc.workflow.synth import write_synthetic

    if options.width is not None and not 1500 <= options.width <= 200_000:
        raise InputError("--width should be between 1500 and 200000 metres.")
    folder = options.output or Path(f"runs/synth_{options.kind}")
    write_synthetic(folder, options.kind, options.snr, options.width)
    return DONE


def local_mpi() -> dict[str, str]:
    """An environment in which Open MPI starts a few ranks here, even as root or on one core."""
    return {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        "OMPI_MCA_plm_rsh_agent": "",  # no other host is needed, so neither is ssh
        **os.environ,
    }


def _describe(error: Exception) -> str:
    from tomo_hpc import parallel

    where = f" on rank {parallel.rank()}" if parallel.size() > 1 else ""
    if isinstance(error, MemoryError):
        return f"Error{where}: out of memory. Use more nodes, a coarser `grid` or fewer picks."
    if isinstance(error, OSError):
        return f"Error{where}: {error}"
    details = "".join(traceback.format_exception(error)).rstrip()
    return f"Internal error{where}. Please report it with these lines:\n{details}"
