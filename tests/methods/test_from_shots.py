"""From noisy shots and an isotropic start, through migration and picking, to VTI that ties wells."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

from tests.methods.vti_earths import INPUTS, LONG_OFFSETS, SMOOTH, LayeredLine, folded, rms
from tests.support import run_here
from tomo_hpc.formats.models import read_model


def test_layers_are_found_from_one_migration_picked_along_horizons(tmp_path):
    rocks = {"H500": (2000, 0.04, 0.08), "H950": (2350, 0.1, 0.2), "H1300": (2800, 0, 0)}
    horizons = folded((500, 950, 1300), 25, 4000)
    line = LayeredLine(4500, 2200, horizons, (1600, 2900), lambda z: 1950 + 0.8 * z, rocks)
    line.write(tmp_path)
    free = "invert: [velocity, delta, epsilon]"
    layers = f"layers: [{{base: H500, {free}}}, {{base: H950, {free}}}, base: H1300]"
    output = run_here(tmp_path, f"{INPUTS}\nsteps: [{LONG_OFFSETS}, rmo-tomography: {{{layers}}}]")
    model = read_model(output / "model.h5")
    middle = np.s_[25:66]
    with h5py.File(output / "03-rmo-tomography/layers.h5") as file:
        bases = file["base"][:3, middle, 0]
    for (name, (vp, delta, epsilon)), base in zip(rocks.items(), bases):
        depth = horizons[name](model.grid.x.values[middle])
        inside = np.s_[middle, 0, int(depth.min() / 25) - 5]
        assert base == pytest.approx(depth, abs=8)  # a tenth of a wavelength; the start is 80 m off
        assert model.vp[inside] == pytest.approx(vp, rel=0.01)
        assert model.thomsen[0][inside] == pytest.approx(delta, abs=0.01)
        assert model.thomsen[1][inside] == pytest.approx(epsilon, abs=0.02)


def test_a_grid_finds_delta_and_epsilon_with_wells_and_long_offsets(tmp_path):
    horizons = folded((400, 700, 1000, 1300), 25, 4000)
    line = replace(SMOOTH["shale"], width=4500, spread=2200, horizons=horizons, wells=(1600, 2900))
    line.write(tmp_path)
    output = run_here(tmp_path, f"{INPUTS}\nsteps: [{LONG_OFFSETS}, rmo-tomography]")
    start, found = (
        line.errors(read_model(p)) for p in (tmp_path / "start.h5", output / "model.h5")
    )
    for before, after, goal in zip(start, found, (0.01, 0.02, 0.03)):
        assert rms(after) < goal < rms(before) / 4
