"""The report in a real browser that can reach no host."""

import os
import shutil

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

from tests.support import CUBE, linear_model, plane_picks, run, unavailable
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.models import write_model
from tomo_hpc.report.models import model_history

NAME = "<img src=x onerror=alert(1)>"
PIXEL = """const [canvas, x, y] = arguments;
return [...canvas.getContext("2d").getImageData(x * canvas.width, y * canvas.height, 1, 1).data]"""


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """Two planes under 2400 m/s, from a start of 2200 m/s, picked in the middle of the model."""
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (browser and driver):
        unavailable("needs chromium and chromedriver; run `scripts/install.sh testing`")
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
        window.get((folder / "out/report.html").as_uri())
        WebDriverWait(window, 60).until(
            lambda _: len(window.find_elements("tag name", "canvas")) == 12
        )
        yield window


def test_the_report(page):
    # One test, so that parallel workers do not each run the flow and start a browser.
    opens_with_a_verdict(page)
    steps_through_slices_and_iterations(page)
    assert page.execute_script("return performance.getEntriesByType('resource')") == []
    assert page.execute_script("return [...document.images].every(i => i.naturalWidth > 0)")
    # Reading pixels, as this test does, draws a hint about speed.
    assert [line for line in page.get_log("browser") if "getImageData" not in line["message"]] == []
    assert NAME in page.find_element("tag name", "body").text


def opens_with_a_verdict(page):
    verdict = page.find_element("css selector", "h1 + .verdict").text
    for words in ("Did it converge?", "None of 162", "Were bounds hit?", "What next?"):
        assert words in verdict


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
