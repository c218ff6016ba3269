"""Starting the program under MPI, as a user does."""

import subprocess
import sys

from tomo_hpc.parallel import local_mpi


def command(arguments, ranks):
    return ["mpirun", "-n", str(ranks), sys.executable, "-m", "tomo_hpc", *map(str, arguments)]


def tomo_hpc(*arguments, ranks=2):
    return subprocess.run(
        command(arguments, ranks), env=local_mpi(), capture_output=True, text=True
    )
