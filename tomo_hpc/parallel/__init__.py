"""Everything that touches MPI. It starts on first use, so importing this package is free."""

from tomo_hpc.parallel.collectives import (
    broadcast,
    communicator,
    count_before,
    exchange,
    gather_all,
    is_root,
    largest,
    library_name,
    on_root,
    rank,
    size,
    smallest,
    total,
    without_mpi,
)
from tomo_hpc.parallel.failure import end_job, end_job_on_exceptions
from tomo_hpc.parallel.launcher import launcher, local_mpi, outside_the_job, start_ranks
from tomo_hpc.parallel.memory import assembled_blocks, gather_per_node, once_per_node
from tomo_hpc.parallel.resources import peak_bytes, refuse_unless_room, spare_bytes
from tomo_hpc.parallel.signals import stop_if_requested, stop_requested, watch_signals
from tomo_hpc.parallel.work import balanced_share, even_block, even_bounds, even_share, process_grid

__all__ = [
    "assembled_blocks",
    "balanced_share",
    "broadcast",
    "communicator",
    "count_before",
    "end_job",
    "end_job_on_exceptions",
    "even_block",
    "even_bounds",
    "even_share",
    "exchange",
    "gather_all",
    "gather_per_node",
    "is_root",
    "largest",
    "launcher",
    "library_name",
    "local_mpi",
    "on_root",
    "once_per_node",
    "outside_the_job",
    "peak_bytes",
    "process_grid",
    "rank",
    "refuse_unless_room",
    "size",
    "smallest",
    "spare_bytes",
    "start_ranks",
    "stop_if_requested",
    "stop_requested",
    "total",
    "watch_signals",
    "without_mpi",
]
