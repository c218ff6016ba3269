"""Draws the manual's pictures into docs/pictures. `make pictures` calls it.

python scripts/pictures.py RUNS [NAME ...]

RUNS holds the folder `gallery` of scripts/gallery.py. The demo and the tutorial are run there
unless they have been.
"""

import io
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont
from matplotlib.image import AxesImage
from PIL import Image, ImageDraw, ImageFont
from segyio import TraceField
from segyio import open as open_segy

from tomo_hpc import parallel
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.formats.models import read_model
from tomo_hpc.formats.volumes import read_volume
from tomo_hpc.report.style import in_kilometres, show, symmetric

DOCS = Path(__file__).resolve().parents[1] / "docs"
GALLERY = ("marine", "seabed", "land", "3d", "vti")
MOST_BYTES, WIDTH = 59_000, 1000  # and pixels
DEPTH = 2.7  # km
NOISY = "-22"  # dB, of the tutorial's bad run
# A figure of the report, and the left, top, right and bottom of the part to show, as fractions.
TUTORIAL = {
    "semblance": ("*-velocity-analysis/semblance.png", (0, 0, 0.515, 1)),
    "stack": ("*-pick-stack/picks.png", (0, 0, 0.47, 1)),
    "picks": ("*-pick-stack/picks.png", (0.47, 0, 1, 1)),
    "dix": ("*-dix/model.png", (0, 0, 1, 1)),
    "misfit": ("*-stack-tomography/convergence.png", (0, 0, 0.335, 1)),
    "deviations": ("*-uncertainty/error_bars.png", (0.5, 0.5, 1, 1)),
    "gathers": ("*-migrate/image.png", (0.515, 0, 1, 1)),
}


def save(picture: Image.Image, name: str) -> None:
    """As the best JPEG that is small enough."""
    for quality in range(90, 20, -5):
        picture.convert("RGB").save(data := io.BytesIO(), "JPEG", quality=quality, optimize=True)
        if data.tell() <= MOST_BYTES:
            (DOCS / f"pictures/{name}.jpg").write_bytes(data.getvalue())
            return
    sys.exit(f"{name} does not fit into {MOST_BYTES} bytes")


def new_row(count: int) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(WIDTH / 100, 2.9), dpi=100, layout="constrained")
    return figure, figure.subplots(1, count)


def rendered(figure: Figure) -> Image.Image:
    figure.savefig(data := io.BytesIO(), format="png")
    return Image.open(data)


def draw_shot(panel: Axes, path: Path, title: str) -> None:
    """One from two thirds along the file, or its first hundred traces."""
    with open_segy(path, ignore_geometry=True) as file:
        numbers = file.attributes(TraceField.FieldRecord)[:]
        own = np.flatnonzero(numbers == numbers[2 * len(numbers) // 3])[:100]
        traces, end = file.trace.raw[own[0] : own[-1] + 1], file.samples[-1] / 1e3
    extent = 0.5, len(traces) + 0.5, end, 0
    panel.imshow(traces.T, extent=extent, aspect="auto", cmap="gray_r", **symmetric(traces))
    panel.set(title=title, xlabel="trace", ylabel="time (s)")


def draw_model(panel: Axes, model: Model, truth: Model, title: str) -> AxesImage:
    """Its middle line, on the truth's grid and in its colours."""
    grid, row = truth.grid, truth.grid.y.count // 2
    vp, limits = model.on(grid).vp[:, row], truth.vp[..., grid.z.values <= 1e3 * DEPTH]
    if truth.surface is not None:
        vp = np.where(grid.z.values >= truth.surface[:, row, None], vp, np.nan)
    colours = {"cmap": "turbo", "vmin": limits.min(), "vmax": limits.max()}
    shown = show(
        panel, vp, *map(in_kilometres, grid.axes[::2]), interpolation="bilinear", **colours
    )
    frame(panel, grid, title)
    return shown


def draw_image(panel: Axes, run: Path, grid: Grid, over_model: bool) -> None:
    image = read_volume(max(run.glob("*-migrate/image.h5")), "image")
    own = image.grid.on_datum(grid.frame.datum)
    section = image.read(slice(None), slice(None))[:, own.y.count // 2]
    x = own.frame.to_map(own.surface_points())[[0, -1], own.y.count // 2, 0] / 1e3
    place = {"extent": (*x, own.z.end / 1e3, own.z.start / 1e3), "aspect": "auto"}
    if over_model:
        ink = np.zeros((*section.T.shape, 4))
        ink[..., 3] = 0.8 * (np.abs(section.T) / symmetric(section)["vmax"] - 0.15).clip(0, 1)
        panel.imshow(ink, **place)
    else:
        panel.imshow(section.T, cmap="gray_r", **place, **symmetric(section))


def frame(panel: Axes, grid: Grid, title: str) -> None:
    panel.set(title=title, xlabel="x (km)", xlim=(0, grid.x.end / 1e3), ylim=(DEPTH, 0))


def gallery(folder: Path) -> None:
    truth, run = read_model(folder / "truth.h5"), folder / "run"
    start, result = read_model(next(run.glob("*-dix/model.h5"))), read_model(run / "model.h5")
    figure, (first, *row) = new_row(4)
    draw_shot(first, folder / "shots.sgy", "A shot")
    for panel, model, title in zip(row, (start, result, truth), ("Start", "Result", "Truth")):
        shown = draw_model(panel, model, truth, title)
    draw_image(row[1], run, truth.grid, over_model=True)
    frame(row[1], truth.grid, "Result and image")
    left, right = truth.grid.x.end / 1e3 * np.array([0.25, 0.75])
    row[2].plot([left, right, right, left, left], [0.2, 0.2, 2.4, 2.4, 0.2], "k--", linewidth=0.8)
    if (path := folder / "checkshots.csv").exists():
        wells = np.genfromtxt(path, delimiter=",", names=True)
        row[2].plot(wells["x"] / 1e3, wells["z"] / 1e3, "w.", markersize=4)
    row[0].set_ylabel("z (km)")
    for panel in row[1:]:
        panel.tick_params(labelleft=False)
    figure.colorbar(shown, ax=row, label="m/s", pad=0.01)
    save(rendered(figure), folder.name)


def demo(folder: Path) -> None:
    if not (folder / "run/model.h5").exists():
        tomo_hpc("demo", "--output", folder)
    truth = read_model(folder / "truth.h5")
    figure, (shot, model, image) = new_row(3)
    draw_shot(shot, folder / "shots.sgy", "In: shots")
    shown = draw_model(model, read_model(folder / "run/model.h5"), truth, "Out: a velocity model")
    figure.colorbar(shown, ax=model, label="m/s", pad=0.02)
    draw_image(image, folder / "run", truth.grid, over_model=False)
    frame(image, truth.grid, "Out: a depth image")
    for panel in (model, image):
        panel.set(ylabel="depth (km)", xlim=(0.5, 5.5))
    save(rendered(figure), "demo")


def tutorial(folder: Path) -> None:
    """The report's own figures: those of the tutorial's run, and those of a far noisier one."""
    page = (DOCS / "tutorial.md").read_text()
    [flow], [usual] = (
        re.findall(r"(?s)```yaml\n(.*?)```", page),
        re.findall(r"2d --snr (\S+)", page),
    )
    runs = {"Good": (folder / "good", usual), "Bad": (folder / "bad", NOISY)}
    for place, snr in runs.values():
        if not any(place.glob("run/*-export")):
            tomo_hpc("synth", "2d", "--snr", snr, "--output", place / "data")
            (place / "line.yaml").write_text(flow)
            tomo_hpc("run", place / "line.yaml")
    for name, (pattern, part) in TUTORIAL.items():
        paths = {label: next(place.glob(f"run/{pattern}")) for label, (place, _) in runs.items()}
        halves = [labelled(path, part, label) for label, path in paths.items()]
        is_wide = halves[0].shape[1] > WIDTH // 2
        save(Image.fromarray(np.concatenate(halves, axis=0 if is_wide else 1)), name)


def labelled(path: Path, part: tuple[float, ...], label: str) -> np.ndarray:
    figure = Image.open(path).convert("RGB")
    figure = figure.crop(tuple(np.multiply(part, 2 * figure.size).astype(int)))
    room = 0.7 * WIDTH if figure.width > 3 * figure.height else 0.45 * WIDTH
    figure.thumbnail((room, 0.46 * WIDTH), Image.Resampling.LANCZOS)
    sheet = Image.new("RGB", (figure.width, figure.height + 26), "white")
    sheet.paste(figure, (0, 26))
    font = ImageFont.truetype(findfont("DejaVu Sans:bold"), 17)
    ImageDraw.Draw(sheet).text((4, 4), label, "black", font)
    return np.asarray(sheet)


def tomo_hpc(*arguments: str | Path) -> None:
    subprocess.run([sys.executable, "-m", "tomo_hpc", *arguments], check=True)


if __name__ == "__main__":
    parallel.without_mpi()
    for chosen in sys.argv[2:] or ("demo", "tutorial", *GALLERY):
        if chosen in GALLERY:
            gallery(Path(sys.argv[1], "gallery", chosen))
        else:
            {"demo": demo, "tutorial": tutorial}[chosen](Path(sys.argv[1], chosen))
