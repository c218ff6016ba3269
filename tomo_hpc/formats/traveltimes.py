"""Traveltime tables in HDF5, mapped into memory so that the ranks of a node share one copy."""

import math
import mmap
from collections.abc import Callable, Iterable
from pathlib import Path

import h5py
import numpy as np

from tomo_hpc import log
from tomo_hpc.formats import hdf5
from tomo_hpc.formats.done_parts import DoneParts
from tomo_hpc.formats.files import partial_path
from tomo_hpc.imaging.traveltimes import TableLayout, Traveltimes

MAPPED_AT_ONCE = 1 << 29
"""About the most bytes of tables that a rank has in its own memory."""


def write_traveltimes(
    path: Path,
    layout: TableLayout,
    tables: Callable[[np.ndarray], Iterable[tuple[tuple[int, ...], np.ndarray]]],
    key: str = "",
) -> None:
    """Each rank writes its nodes' ``tables``, but for those that a stopped run with this ``key``
    has marked as done. Collective.
    """
    partial, size = partial_path(path), layout.mebibytes * 2**20
    done = DoneParts.of(
        path.with_name(".written_tables"),
        key,
        layout.starts.size,
        lambda: partial.exists() and partial.stat().st_size > size,
    )
    if done.share:
        log.say(f"resuming the traveltimes, of which {done.share:.0%} are done")

    def create(file: h5py.File) -> h5py.Dataset:
        hdf5.write_grid(file, layout.nodes)
        file.attrs["step"] = layout.step
        hdf5.write_axis(file, "sheet", np.arange(layout.starts.shape[2]), "1")
        file["start"] = layout.starts
        hdf5.mark_as_version_2(file)
        for name, count in zip(("dx", "dy"), layout.shape[3:5]):
            hdf5.write_axis(file, name, layout.step * (np.arange(count) - count // 2), "m")
        return hdf5.create_field(file, "mean_slowness", ("x", "y", "sheet", "dx", "dy", "z"), "s/m")

    resume = "mean_slowness" if done.share else None
    with (
        hdf5.filling(path, "traveltimes", create, resume) as store,
        done.marking(store.sync) as mark,
    ):
        for node, table in tables(done.marks):
            store(node, table)
            mark(np.array([np.ravel_multi_index(node, layout.starts.shape)]), 1)
    done.remove()


def read_traveltimes(path: Path) -> Traveltimes:
    """Tables that the program wrote."""
    with hdf5.reading(path, "traveltimes") as file:
        nodes = hdf5.read_grid(file)
        # Version 1 has one sheet, on the datum.
        starts = file["start"][...] if "start" in file else np.zeros((*nodes.shape[:2], 1))
        layout = TableLayout(nodes, float(file.attrs["step"]), len(file["dx"]) // 2, starts)
        offset = file["mean_slowness"].id.get_offset()
    with path.open("rb") as raw:
        mapped = mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ)
    slowness = np.frombuffer(mapped, np.float32, math.prod(layout.shape), offset).reshape(
        layout.shape
    )
    if slowness.nbytes <= MAPPED_AT_ONCE:
        return Traveltimes(layout, slowness)
    # The pages stay in the node's cache, but no longer count as this rank's memory.
    return Traveltimes(layout, slowness, lambda: mapped.madvise(mmap.MADV_DONTNEED))
