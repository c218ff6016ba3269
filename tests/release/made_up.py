"""The inputs of the fixtures: a short line over two planes, under 2000 m/s."""

import h5py
import numpy as np
import segyio

VELOCITY = 2000.0
PLANES = {"Top": 300.0, "Base": 520.0}


def write_inputs(folder):
    folder.mkdir()
    _write_shots(folder / "shots.sgy", np.arange(600, 1701, 100), hills=0)
    _write_shots(folder / "hills.sgy", [600, 700], hills=20)
    x, z = np.arange(0, 2001, 100.0), np.arange(0, 801, 50.0)
    _write_grid(folder / "start.h5", {"x": x, "y": [0.0], "z": z}, vp=1880 + 0.05 * z)

    _write_grid(folder / "frozen.h5", {"x": x, "y": [0.0], "z": z}, frozen=z < 100)

    cube = np.arange(60.0).reshape(4, 3, 5)
    np.save(folder / "cube.npy", (1800 + 10 * cube).astype("f4"))
    (1800 + 10 * cube).astype(">f4").tofile(folder / "cube.bin")
    axes = {"x": x[:4], "y": x[:3], "t": 0.2 * np.arange(5)}
    ellipses = {"vnmo": 1900 + cube, "eta": cube / 900, "cos2": cube / 800, "sin2": -cube / 700}
    _write_grid(folder / "ellipses.h5", axes, **ellipses)

    tables = {
        "picks": ["horizon,x,y,t0,dtdx,dtdy,vnmo,max_offset"]
        + [
            f"{name},{x},0,{2 * z / VELOCITY},0,0,{VELOCITY + 15 * np.sin(x / 200):.1f},500"
            for name, z in PLANES.items()
            for x in range(500, 1501, 50)
        ],
        "wide_picks": [
            "horizon,x,y,t0,dtdx,dtdy,vnmo,max_offset,azimuth,semblance,weight,eta,vnmo_cross",
            "=Top,500100,6000050,0.1,1e-5,-2e-5,1900,400,30,0.8,1,0.02,1950",
            "Bäse,500150,6000100,0.2,-3e-5,4e-5,2050,500,120,0.6,0.5,0.04,2010",
        ],
        "velocities": ["x,y,t0,vnmo"]
        + [f"{x},0,{t},{1800 + 100 * t}" for x in (500, 1500) for t in (0.2, 0.5, 0.8)],
        "wells": ["well,horizon,x,y,z,weight", "A,Top,1000,0,297,1", "A,Base,1010,0,514,0.5"],
        "checkshots": ["well,x,y,z,time", "A,1000,0,200,0.101", "A,1005,0,400,0.202"],
        "sonic": ["well,x,y,z,velocity"]
        + [f"A,1000,0,{z},{1970 + z / 20}" for z in (100, 300, 500)],
        "horizons": ["horizon,x,y,time"]
        + [
            f"{n},{x},0,{2 * z / VELOCITY}"
            for n, z in PLANES.items()
            for x in range(500, 1501, 100)
        ],
        "bare_picks": ["1,0,300,0,0,2", "1.2,0,520,0,0,2.1"],
        "bare_horizon": ["1,1,300", "1,2,-1", "2,1,310", "2,2,320"],
        "bare_checkshots": ["220,200", "420,400"],
        "bare_markers": ["Top,320", "Base,540"],
        "bare_sonic": ["200,1950", "300,2000", "400,2050"],
        "cdp_velocities": ["cdp,t0,vnmo"]
        + [f"{cdp},{t},{1800 + cdp + t / 5}" for cdp in (1, 2, 3, 4) for t in (200, 600)],
        "deviation": ["md,inclination,azimuth", "0,0,90", "600,10,90"],
    }
    for name, rows in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")


def _write_grid(path, axes, **fields):
    shape = [len(values) for values in axes.values()]
    with h5py.File(path, "w") as file:
        file.update(axes | {k: np.broadcast_to(v, shape).astype("f4") for k, v in fields.items()})


def _write_shots(path, shots, hills):
    layout, offsets, time = segyio.spec(), np.arange(50, 601, 50), 0.008 * np.arange(88)
    layout.format, layout.samples, layout.tracecount = 5, 1e3 * time, len(shots) * len(offsets)
    with segyio.create(path, layout) as file:
        file.text[0] = segyio.create_text_header({1: "SYNTHETIC SHOT RECORDS"})
        file.bin.update(mfeet=1, hdt=8000)
        for number, (x, offset) in enumerate((x, offset) for x in shots for offset in offsets):
            words = {9: x // 100, 21: (2 * x - offset) // 50, 37: offset, 73: x, 81: x - offset}
            words |= {
                41: hills * (5 + np.sin((x - offset) / 200)),
                45: hills * (5 + np.sin(x / 200)),
            }
            file.header[number] = {byte: int(v) for byte, v in (words | {69: 1, 71: 1}).items()}
            arrivals = np.hypot(offset, 2 * np.array([*PLANES.values()])) / VELOCITY
            square = (np.pi * 22 * (time - arrivals[:, None])) ** 2
            file.trace[number] = ((1 - 2 * square) * np.exp(-square)).sum(axis=0).astype("f4")
