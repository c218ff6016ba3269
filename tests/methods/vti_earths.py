"""Lines over VTI earths, whose shots owe nothing to the package's rays.

One-way times come from the Christoffel equation with Vs = Vp / 2, and a reflection takes the least
time over its reflector (Fermat).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline, RectBivariateSpline

from tests.support import end_on, points_of, ricker, write_shots
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.models import write_model

INTERVAL = 50.0  # m between stations
FREQUENCY = 20.0  # Hz
REACH = 1.5  # depths, that a leg may go sideways
LONGEST_OFFSET = 2.5  # depths

INPUTS = "inputs: {gathers: shots.sgy, model: start.h5, horizons: horizons.csv, wells: wells.csv}"
LONG_OFFSETS = "migrate: {max_angle: 55}, pick-rmo: {max_angle: 50}"


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def vertical_slowness(p, vp, delta, epsilon):
    c33, c55 = vp**2, vp**2 / 4
    c11, coupling = c33 * (1 + 2 * epsilon), (c33 - c55) * (c33 * (1 + 2 * delta) - c55)
    a, c = c33 * c55, (c11 * p**2 - 1) * (c55 * p**2 - 1)
    b = c33 * (c11 * p**2 - 1) + c55 * (c55 * p**2 - 1) - coupling * p**2
    return np.sqrt((-b - np.sqrt(b * b - 4 * a * c)) / (2 * a))


@dataclass(frozen=True)
class Line:
    """``horizons`` are depths as functions of x, ``wells`` the x of wells, and ``spread`` the
    longest offset. ``start`` is the isotropic velocity to migrate with, as a function of z.
    """

    width: float
    spread: float
    horizons: dict[str, Callable]
    wells: tuple[float, ...]
    start: Callable

    @property
    def grid(self):
        depth = 1.25 * max(f(self.stations).max() for f in self.horizons.values())
        return Grid(
            Axis.covering(0, self.width, 50), Axis(0.0, 1.0, 1), Axis(0.0, 25.0, int(depth / 25))
        )

    @property
    def stations(self):
        return np.arange(0, self.width + 1, INTERVAL)

    @property
    def points(self):
        """The x of the places on a reflector among which Fermat chooses."""
        return np.arange(-200, self.width + 201, 10.0)

    def write(self, folder, noise=0.3, seed=0):
        """Shots with noise of their own spectrum, whose rms is ``noise`` times an event's peak;
        the start; markers; and the horizons as a user would draw them on the start's image.
        """
        source, receiver = end_on(self.stations, np.arange(100, self.spread + 1, INTERVAL))
        source, receiver = (ends[receiver[:, 0] >= 0] for ends in (source, receiver))
        shot, group = (np.rint(ends[:, 0] / INTERVAL).astype(int) for ends in (source, receiver))
        arrivals, drawn, z = [], [], np.arange(0.5, 2 * self.grid.z.end)
        for name, depth in self.horizons.items():
            legs = self.legs(name).astype("f4")
            times = (legs[shot] + legs[group]).min(axis=1)
            is_near = (source - receiver)[:, 0] < LONGEST_OFFSET * depth(self.stations).mean()
            arrivals.append(np.where(is_near, times, -1))
            imaged = np.interp(legs.min(axis=1), np.cumsum(1 / self.start(z)), z)
            drawn += [(name, x, 0.0, d) for x, d in zip(self.stations[::4], imaged[::4])]
        time = np.arange(0, np.max(arrivals) + 0.2, 0.004)
        traces = sum(
            (-1) ** n * ricker(time - t[:, None], FREQUENCY) for n, t in enumerate(arrivals)
        )
        white = np.fft.rfft(np.random.default_rng(seed).normal(size=traces.shape))
        hiss = np.fft.irfft(white * np.fft.rfft(ricker(time - 0.2, FREQUENCY)), len(time))
        write_shots(folder / "shots.sgy", traces + noise * hiss / hiss.std(), source, receiver)

        start = self.start(points_of(self.grid)[..., 2])
        write_model(folder / "start.h5", Model(self.grid, start.astype("f4")))
        tops = [
            (n, x, 0.0, f(x), f"W{x:.0f}") for x in self.wells for n, f in self.horizons.items()
        ]
        for file, rows in (("horizons.csv", drawn), ("wells.csv", tops)):
            names = ("horizon", "x", "y", "z", "well")
            write_csv(folder / file, [dict(zip(names, map(np.array, zip(*rows))))])


@dataclass(frozen=True)
class SmoothLine(Line):
    """``rock`` gives vp, δ and ε at x and z, and must take complex numbers."""

    rock: Callable

    def legs(self, name):
        """Times (station, point), from fans that go up from the horizon by Runge-Kutta steps in z."""
        origins = np.arange(-200, self.width + 301, 100.0)
        depth = self.horizons[name](origins)[:, None]
        vp, _, epsilon = self.rock(origins[:, None], depth)
        p = np.sin(np.radians(np.linspace(-80, 80, 41))) / (vp * np.sqrt(1 + 2 * epsilon))

        def rates(s, ray):  # z = depth (1 − s²), so that steps are short where rays are flat
            (x, p, _), z, tiny = ray, depth * (1 - s**2), 1e-20
            q = vertical_slowness(p + tiny * 1j, *self.rock(x, z))
            dq_dx = vertical_slowness(p, *self.rock(x + tiny * 1j, z)).imag / tiny
            return 2 * s * depth * np.array([-q.imag / tiny, dq_dx, q.real - p * q.imag / tiny])

        ray, step = np.array([origins[:, None] + 0 * p, p, 0 * p]), 1 / 16
        for s in np.arange(0, 1, step):
            a = rates(s, ray)
            b = rates(s + step / 2, ray + step / 2 * a)
            c = rates(s + step / 2, ray + step / 2 * b)
            ray = ray + step / 6 * (a + 2 * b + 2 * c + rates(s + step, ray + step * c))
        sideways = np.linspace(-REACH, REACH, 61) * depth.mean()
        table = [
            CubicHermiteSpline(x - origin, t, p, extrapolate=False)(sideways)
            for origin, x, p, t in zip(origins, *ray)
        ]
        apart = self.stations[:, None] - self.points
        times = RectBivariateSpline(origins, sideways, table).ev(self.points + 0 * apart, apart)
        assert np.isfinite(times).all(), "a fan is too narrow"
        return np.where(np.abs(apart) < sideways[-1], times, np.inf)

    def errors(self, model):
        """The errors of vp (relative), δ and ε, between the outer wells and from the first
        horizon down to the last whose depth the spread is one and a half times.
        """
        x, _, z = np.moveaxis(points_of(model.grid), -1, 0)
        lit = [f for f in self.horizons.values() if 1.5 * f(self.stations).mean() <= self.spread]
        box = (x >= self.wells[0]) & (x <= self.wells[-1]) & (z >= lit[0](x)) & (z <= lit[-1](x))
        (vp, delta, epsilon), found = self.rock(x, z), model.thomsen or (0, 0)
        errors = model.vp / vp - 1, found[0] - delta, found[1] - epsilon
        return [error[box] for error in errors]


@dataclass(frozen=True)
class LayeredLine(Line):
    """``rocks`` holds vp, δ and ε of the uniform layer above each horizon."""

    rocks: dict[str, tuple[float, float, float]]

    def legs(self, name):
        """Times (station, point): the least over all chains of straight pieces."""
        x, z, times = self.stations, 0 * self.stations, None
        for base, (vp, delta, epsilon) in self.rocks.items():
            p = np.sin(np.linspace(0, 1.55, 200)) / (vp * np.sqrt(1 + 2 * epsilon))
            q = vertical_slowness(p + 1e-20j, vp, delta, epsilon)
            angle = np.arctan(-q.imag / 1e-20)
            slowness = CubicSpline(angle, p * np.sin(angle) + q.real * np.cos(angle))
            below = self.horizons[base](self.points)
            across, down = np.abs(self.points - x[:, None]), below - z[:, None]
            piece = (np.hypot(across, down) * slowness(np.arctan2(across, down))).astype("f4")
            times = (
                piece if times is None else np.array([(t[:, None] + piece).min(0) for t in times])
            )
            x, z = self.points, below
            if base == name:
                return times


def folded(depths, relief, wavelength, dip=0.0):
    """Horizons whose folds and dip grow with depth: ``relief`` and ``dip`` are those at 1 km."""
    return {
        f"H{d}": lambda x, d=d: (
            d + d / 1000 * (relief * np.sin(2 * np.pi * x / wavelength) + dip * (x - 4000))
        )
        for d in depths
    }


def _compacting(x, z):
    lens = np.exp(-(((x - 4300) / 900) ** 2) - ((z - 900) / 400) ** 2)
    return 1900 + 0.5 * z + 0.015 * (x - 4000) - 120 * lens, 0.03 + 5e-5 * z, 0.06 + 9e-5 * z


def _shale(x, z):
    shale = np.exp(-(((z - 1000 - 0.04 * (x - 4000)) / 550) ** 2)) * (1 + 5e-5 * (x - 4000))
    vp = 2100 + 0.6 * z - 150 * shale + 50 * np.sin(x / 800)
    return vp, 0.02 + 0.1 * shale, 0.04 + 0.18 * shale


SMOOTH = {
    "compacting": SmoothLine(
        8000,
        3600,
        folded(range(400, 2001, 320), 30, 5500),
        (2200, 4000, 5800),
        lambda z: 1900 + 0.55 * z,
        _compacting,
    ),
    "shale": SmoothLine(
        8000,
        3600,
        folded(range(350, 2200, 300), 20, 3700, 0.04),
        (2000, 3700, 6000),
        lambda z: 2200 + 0.5 * z,
        _shale,
    ),
}
