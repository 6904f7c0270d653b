"""The report in a real browser, at the widths of a phone, a tablet and a desktop."""

import shutil

import pytest
from report_pages import LIQUID, WELL, store

from forchpetsc import write_report
from forchpetsc.io.results.folder import ResultFolder
from forchpetsc.viewing.figures import as_png, new_figure

pytestmark = pytest.mark.slow

BROWSER = next(filter(None, map(shutil.which, ("chromium", "google-chrome", "chromium-browser"))), None)
DRIVER = shutil.which("chromedriver")
LONG = "a_name_or_path_without_any_space_" * 4
# The elements that pass an edge of the window or of their card, or whose contents do not fit in them.
FIND_CLIPPED = """
const width = document.documentElement.clientWidth;
return [...document.querySelectorAll('body, body *')].filter(element => {
  const own = element.getBoundingClientRect(), card = (element.closest('.card') || element).getBoundingClientRect();
  const outside = own.left < Math.max(0, card.left) - 1 || own.right > Math.min(width, card.right) + 1;
  const broken = element.tagName == 'IMG' && !element.naturalWidth;
  return own.width && (outside || broken || element.scrollWidth > element.clientWidth + 1 && element.clientWidth);
}).map(element => element.tagName + ' ' + element.textContent.slice(0, 40));
"""


@pytest.fixture
def browser():
    if not (BROWSER and DRIVER):
        pytest.skip("needs Chromium and chromedriver, which `make test-slow` installs")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = BROWSER
    # Chromium's sandbox does not start as root or in most containers. No name resolves, so it stays off the network.
    for flag in ("--headless=new", "--no-sandbox", "--disable-dev-shm-usage", "--host-resolver-rules=MAP * ~NOTFOUND"):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as driver:
        yield driver


def crowded_summary():
    keys = ["medium.permeability", f"well.{LONG}.skin", *(f"law.coefficients.{index}" for index in range(6))]
    entry = {"value": -1.23456e-12, "standard_error": 1.2e-16, "interval": [-1.23466e-12, -1.23446e-12]}
    correlations = {key: dict.fromkeys(keys, -0.5) for key in keys}
    well = {"mass_rate": 123.456, "pressure": 2.34567e7, "productivity_index": 1.23456e-5, "non_darcy_skin": 1.23}
    well["losses"] = {"viscous": 1.2345e6, "skin": -2.345e5, "inertial": 1.2345e-5}
    return {
        "notices": [f"The file /{LONG} is doubtful."],
        "fit": {"parameters": dict.fromkeys(keys, entry), "correlations": correlations},
        "wells": {WELL: well, LONG: well},
        "others": [{f"column_{index}": -1.23456e-100 for index in range(14)}],
        "more": [{f"standard_error_{index}": -1.23456e-100 for index in range(9)}],
    }


def test_nothing_is_clipped_and_no_error_is_logged(comm, folder, browser):
    store(comm, folder, case=f"# {LONG}\n{LIQUID}", steps=0, summary=crowded_summary())
    with ResultFolder(folder, comm, restart=True) as results:
        results.file("fit.png").write_bytes(as_png(new_figure(12, 2)))
    browser.get(write_report(folder).as_uri())
    assert browser.execute_script("return document.images.length") == 2
    for width in (320, 390, 870, 1200, 1920):
        metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        assert browser.execute_script("return innerWidth") == width
        assert browser.execute_script(FIND_CLIPPED) == [], f"at {width} pixels"
    assert browser.get_log("browser") == []
    # Both checks can fail.
    browser.execute_script("document.querySelector('table').style.minWidth = '3000px'; console.error('planted')")
    assert browser.execute_script(FIND_CLIPPED) and browser.get_log("browser")
