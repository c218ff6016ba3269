"""Starting the program under MPI, as a user does."""

import subprocess
import sys

from tomo_hpc.parallel import local_mpi


def command(arguments, ranks):
    # Two lone runs under mpirun would be bound to the same core.
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, "-m", "tomo_hpc", *map(str, arguments)]


def tomo_hpc(*arguments, ranks=2):
    return subprocess.run(
        command(arguments, ranks), env=local_mpi(), capture_output=True, text=True
    )
