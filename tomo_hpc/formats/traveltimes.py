"""Traveltime tables in HDF5, mapped into memory so that the ranks of a node share one copy."""

from collections.abc import Iterable
from pathlib import Path

import h5py
import numpy as np

from tomo_hpc.formats import hdf5
from tomo_hpc.imaging.traveltimes import TableLayout, Traveltimes


def write_traveltimes(
    path: Path, layout: TableLayout, tables: Iterable[tuple[tuple[int, ...], np.ndarray]]
) -> None:
    """Each rank writes its nodes' tables. Collective."""

    def create(file: h5py.File) -> h5py.Dataset:
        hdf5.write_grid(file, layout.nodes)
        file.attrs["step"] = layout.step
        hdf5.write_axis(file, "sheet", np.arange(layout.starts.shape[2]), "1")
        file["start"] = layout.starts
        hdf5.mark_off_datum(file)
        for name, count in zip(("dx", "dy"), layout.shape[3:5]):
            hdf5.write_axis(file, name, layout.step * (np.arange(count) - count // 2), "m")
        return hdf5.create_field(file, "mean_slowness", ("x", "y", "sheet", "dx", "dy", "z"), "s/m")

    with hdf5.filling(path, "traveltimes", create) as store:
        for node, table in tables:
            store(node, table)


def read_traveltimes(path: Path) -> Traveltimes:
    """Tables that the program wrote."""
    with hdf5.reading(path, "traveltimes") as file:
        nodes = hdf5.read_grid(file)
        # Version 1 has one sheet, on the datum.
        starts = file["start"][...] if "start" in file else np.zeros((*nodes.shape[:2], 1))
        layout = TableLayout(nodes, float(file.attrs["step"]), len(file["dx"]) // 2, starts)
        offset = file["mean_slowness"].id.get_offset()
    return Traveltimes(layout, np.asarray(np.memmap(path, np.float32, "r", offset, layout.shape)))
