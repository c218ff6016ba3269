"""The report in a real browser that can reach no host."""

import io
import os
import re
import shutil
from functools import partial

import numpy as np
import pytest
from PIL import Image
from selenium import webdriver
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

from tests.support import CUBE, LINE, linear_model, plane_picks, run, unavailable
from tomo_hpc import log
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import ImageGathers, Model, Volume
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.models import write_model
from tomo_hpc.formats.png import write_png
from tomo_hpc.report.images import images_and_gathers
from tomo_hpc.report.models import model_history
from tomo_hpc.report.overview import model_over_image
from tomo_hpc.report.page import Section, render
from tomo_hpc.report.sheet import Sheet

pytestmark = pytest.mark.system

NAME = "<img src=x onerror=alert(1)>"
PIXEL = """const [canvas, x, y] = arguments;
return [...canvas.getContext("2d").getImageData(x * canvas.width, y * canvas.height, 1, 1).data]"""
WORDS = """return [...document.querySelectorAll(".panel")].map((panel) =>
  [...panel.querySelectorAll(".title, .side, .label, span")].filter((e) => e.innerText).map((e) => {
    const text = new Range();
    text.selectNodeContents(e);
    const { left, top, right, bottom } = text.getBoundingClientRect();
    return [e.innerText, parseFloat(getComputedStyle(e).fontSize), left, top, right, bottom];
  }))"""


@pytest.fixture(scope="module")
def window():
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (browser and driver):
        unavailable("needs chromium and chromedriver; run `scripts/install.sh testing`")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in (
        *("headless", "disable-gpu", "disable-dev-shm-usage", "window-size=1400,1200"),
        *("disable-background-networking", "disable-component-update", "disable-sync"),
        *("disable-quic", "no-proxy-server", "host-resolver-rules=MAP * ~NOTFOUND"),
        *["no-sandbox"] * (os.geteuid() == 0),
    ):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as window:
        yield window


@pytest.fixture
def page(window, tmp_path_factory):
    """Two planes under 2400 m/s, from a start of 2200 m/s, picked in the middle of the model."""
    folder, across = tmp_path_factory.mktemp("report"), np.arange(2000, 4001, 250)
    picks = plane_picks(across, across, 2400, [900, 1700])
    write_csv(
        folder / "picks.csv", [picks.columns() | {"horizon": np.where(picks.t0 < 1, NAME, "B")}]
    )
    write_model(folder / "start.h5", linear_model(CUBE, 2200))
    (folder / "flow.yaml").write_text(
        "inputs: {model: start.h5, stack_picks: picks.csv}\n"
        "steps: [stack-tomography: {iterations: 2, grid: [300, 150]}, uncertainty: {draws: 4}]"
    )
    run(folder / "flow.yaml", folder / "out", None)
    resize(window, 1400)
    window.get((folder / "out/report.html").as_uri())
    WebDriverWait(window, 60).until(lambda _: len(window.find_elements("tag name", "canvas")) == 12)
    return window


def resize(window, width):
    metrics = {"width": width, "height": 1000, "deviceScaleFactor": 1, "mobile": False}
    window.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)


def test_the_report(page):
    # One test, so that parallel workers do not each run the flow and start a browser.
    opens_with_a_verdict(page)
    steps_through_slices_and_iterations(page)
    assert page.execute_script("return performance.getEntriesByType('resource')") == []
    assert page.execute_script("return [...document.images].every(i => i.naturalWidth > 0)")
    # Reading pixels, as this test does, draws a hint about speed.
    assert [line for line in page.get_log("browser") if "getImageData" not in line["message"]] == []
    assert NAME in page.find_element("tag name", "body").text
    assert {"Misfit", "residual (ms)", "deviation of depth (m)"} <= legible_on_a_phone(page)


def opens_with_a_verdict(page):
    verdict = page.find_element("css selector", ".opening + .verdict").text
    for words in ("Did it converge?", "None of 162", "Were bounds hit?", "What next?"):
        assert words in verdict


def legible_on_a_phone(window):
    """The words of all figures, none of which is small, cut off or on top of another."""
    resize(window, 360)
    window.execute_script("document.querySelectorAll('details').forEach((e) => (e.open = true))")
    assert window.execute_script(
        "const all = document.documentElement; return all.scrollWidth <= all.clientWidth"
    )
    assert not any(
        image.is_displayed() for image in window.find_elements("css selector", ".cut img")
    )
    words = set()
    for panel in window.execute_script(WORDS):
        texts, sizes, left, top, right, bottom = map(np.array, zip(*panel))
        assert sizes.min() >= 12 and left.min() >= 0 and right.max() <= 360
        overlaps = (left[:, None] < right - 1) & (top[:, None] < bottom - 2)
        assert not np.triu(overlaps & overlaps.T, 1).any(), texts
        words.update(texts)
    return words


def migrated(velocity):
    """Gathers whose one event is flat at 1000 m if ``velocity`` is 2000 m/s."""
    offsets = np.arange(0.0, 2000, 200)
    depths = 1000 + (velocity - 2000) * (offsets / 2000) ** 2
    traces = np.exp(-(((LINE.z.values - depths[:, None]) / 60) ** 2))
    values = np.broadcast_to(traces, (LINE.x.count, 1, 1, *traces.shape))
    return ImageGathers(LINE, offsets, np.zeros(1), read=lambda xs, ys: values[xs, ys])


def test_it_opens_with_the_model_and_the_gathers_and_its_panels_stack_on_a_phone(window, tmp_path):
    overview, inputs = Section("overview", "", {}), Section("inputs", "", {})
    inputs.log = [f"{log.WARNING}{'/a_long_path' * 20} is odd"]
    steps = [Section("migrate", f"0{number}-migrate", {}) for number in (1, 2, 3)]
    steps[1].verdict, steps[2].results = {"Is it flat?": "Yes."}, {"left_out": True}
    for step, velocity in zip(steps, (2400, 2000, 1500)):
        draw = partial(images_and_gathers, {NAME: migrated(velocity)}, 0.0)
        Sheet(step, tmp_path / step.folder).figure("image", "Gathers.", draw)
    image = Volume.of(LINE, migrated(2000).read(slice(None), slice(None))[:, :, 0, 0])
    draw = partial(model_over_image, linear_model(LINE, 2000, (0, 0, 0.5)), image)
    Sheet(overview, tmp_path).figure("overview", "The model.", draw)
    # As earlier releases wrote their figures, with no note of panels.
    write_png(tmp_path / "old.png", np.zeros((300, 1300, 4), np.uint8))
    inputs.figures["old.png"] = "An old figure."
    (tmp_path / "report.html").write_text(
        render("flow", overview, inputs, steps, tmp_path), "utf-8"
    )
    window.get((tmp_path / "report.html").as_uri())

    assert {NAME, "depth (km)", "x (km)", "m/s", "2400", "2.0"} <= legible_on_a_phone(window)
    model, before, after = window.find_elements("css selector", ".opening .panel")
    others = [window.find_element("id", name) for name in ("warnings", "verdict")]
    tops = [part.rect["y"] for part in (model, before, after, *others)]
    assert tops == sorted(set(tops))
    flatness = [float(re.search(r"flatness (\S+)", part.text)[1]) for part in (before, after)]
    assert flatness[0] < 0.9 < 0.99 < flatness[1], "the round that was left out is not shown"
    plot = model.find_element("class name", "plot")
    assert plot.size["width"] > 240
    pixels = np.array(Image.open(io.BytesIO(plot.screenshot_as_png)).convert("RGB"), int)
    column = pixels[3:-3, 100]
    assert column[len(column) // 7].argmax() == 2 and column[-1].argmax() == 0, (
        "blue above, red below"
    )
    assert column.sum(axis=1).argmin() / len(column) == pytest.approx(1 / 3, abs=0.04), "the event"
    assert window.find_element("css selector", ".uncut img").size["width"] > 1000

    resize(window, 1400)
    assert not model.is_displayed()
    assert before.rect["y"] == after.rect["y"]
    assert window.find_element("css selector", ".opening img").size["width"] > 1200


def steps_through_slices_and_iterations(page):
    viewer = page.find_element("class name", "viewer")
    start, result, *_ = viewer.find_elements("tag name", "canvas")
    slice_, iteration, veil, reading = (
        viewer.find_element("name", name) for name in ("slice", "iteration", "veil", "reading")
    )

    def colour(canvas, x=0.475, y=0.3):
        return page.execute_script(PIXEL, canvas, x, y)

    def velocity_shown():
        webdriver.ActionChains(page).move_to_element_with_offset(result, -15, -60).perform()
        webdriver.ActionChains(page).move_by_offset(1, 0).perform()
        return float(reading.text.split("Result")[1].replace("≥", "").split()[0])

    page.execute_script("arguments[0].scrollIntoView()", viewer)
    assert result.accessible_name == "Result in m/s, by x (km) and depth (km)"
    slice_.send_keys(Keys.HOME, *[Keys.RIGHT] * 30)
    assert viewer.find_element("name", "place").text == "y (km): 3.00"
    assert velocity_shown() == pytest.approx(2400, abs=30)
    assert colour(result) != colour(start)
    iteration.send_keys(Keys.HOME)
    assert velocity_shown() == 2200
    assert colour(result) == colour(start), "both have one colour scale"

    slice_.send_keys(Keys.HOME)
    assert np.ptp(colour(result)[:3]) < 60, "no ray passes at the edge, so it is grey"
    assert colour(result) != colour(start)
    veil.click()
    assert colour(result) == colour(start)
    Select(viewer.find_element("name", "direction")).select_by_visible_text("at one depth")
    assert result.accessible_name == "Result in m/s, by x (km) and y (km)"


def test_the_viewer_stays_small_for_a_large_rough_model_and_many_iterations():
    grid, random = (
        Grid(Axis(0, 25, 1024), Axis(0, 25, 1024), Axis(0, 5, 900)),
        np.random.default_rng(0),
    )
    ones = np.broadcast_to(np.float32(1), grid.shape)
    x, y, z = np.ix_(*(axis.values for axis in grid.thinned().axes))
    rough = random.normal(0, 3, np.broadcast(x, y, z).shape)
    frames = [1800 + z / 2 + k * np.sin(x / 900) * np.cos((y + z) / 700) + rough for k in range(60)]
    assert len(str(model_history(Model(grid, ones, ones), frames).described())) < 4e6
