"""Everything that touches MPI. It starts on first use, so importing this package is free."""

from tomo_hpc.parallel.collectives import (
    broadcast,
    communicator,
    exchange,
    gather_all,
    in_turn,
    is_root,
    largest,
    on_root,
    rank,
    size,
    total,
)
from tomo_hpc.parallel.failure import end_job
from tomo_hpc.parallel.memory import gather_per_node, once_per_node
from tomo_hpc.parallel.signals import stop_if_requested, stop_requested, watch_signals
from tomo_hpc.parallel.work import balanced_share, even_bounds, even_share

__all__ = [
    "balanced_share",
    "broadcast",
    "communicator",
    "end_job",
    "even_bounds",
    "even_share",
    "exchange",
    "gather_all",
    "gather_per_node",
    "in_turn",
    "is_root",
    "largest",
    "on_root",
    "once_per_node",
    "rank",
    "size",
    "stop_if_requested",
    "stop_requested",
    "total",
    "watch_signals",
]
