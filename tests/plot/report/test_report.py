"""The report that a run writes: its size, its behaviour in a browser, and its maps."""

import io
import re
import shutil

import numpy as np
import pytest
from PIL import Image

import xeddy
from tests import flows
from tests.seeds import shifted
from xeddy.cli import _command_line
from xeddy.core.grid import Grid
from xeddy.plot.report.pictures import DetectionInput, MapPainter, compute_map_contents

HOSTILE = "</li><script>document.title='taken'</script>"


@pytest.fixture
def write_report(command, tmp_path):
    """Run `xeddy identify` on a record whose names hold HTML, and return the path of its report."""

    def write_report(days):
        ds = xeddy.tutorial.ensemble(members=2, days=days, size=32, seed=shifted(0))
        ds = ds.assign_coords(member=np.array([HOSTILE, "$b"], object)).rename(psi="<img src=x>")
        store = tmp_path / f"{days}.zarr"
        output = tmp_path / str(days)
        ds.to_zarr(store)
        exit_code, _ = command("identify", store, "--psi", "<img src=x>", "--output", output)
        assert exit_code == 0
        return output / "report.html"

    return write_report


def test_the_report_is_one_bounded_file(write_report):
    short = write_report(days=24)
    long = write_report(days=400)
    assert long.stat().st_size < 1.6 * short.stat().st_size < 6e6
    assert not re.search(r'(src|href)="(?!data:)', long.read_text())


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
def test_the_slider_the_table_and_the_marks_on_a_phone(write_report):
    from playwright.sync_api import sync_playwright

    path = write_report(days=5)
    requested_urls = []
    errors = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-quic"])
        page = browser.new_page(viewport={"width": 380, "height": 700})
        page.on("request", lambda request: requested_urls.append(request.url))
        page.on("pageerror", errors.append)
        page.goto(path.as_uri())
        first = page.locator(".frame:visible").get_attribute("src")
        page.focus("#slider")
        page.keyboard.press("End")
        assert page.inner_text("#time") == "2020-06-05"
        assert page.locator(".frame:visible").get_attribute("src") != first
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")

        def radii():
            return [float(text.split()[0]) for text in page.locator("#eddies td:nth-child(7)").all_inner_texts()]

        unsorted = radii()
        assert len(unsorted) > 5
        page.click("#eddies th:has-text('radius')")
        assert radii() == sorted(unsorted, reverse=True) != unsorted
        page.click("#eddies th:has-text('radius')")
        assert radii() == sorted(unsorted)
        row = page.locator("#eddies tbody tr").nth(3)
        row.click()
        assert page.inner_text("#chosen-title").startswith(f"Eddy {row.get_attribute('data-id')},")
        assert page.locator("#charts polyline").count() == 3
        # The mark is another eddy's, so that the click has something to change.
        mark = page.locator("#marks .mark").filter(has_not_text=f"eddy {row.get_attribute('data-id')},").last
        name = mark.text_content().split(",")[0]
        mark.click()
        assert page.inner_text("#chosen-title").startswith(f"{name.capitalize()},")
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        assert "xeddy identify" in page.inner_text("pre")
        assert HOSTILE in page.inner_text("body")
        assert page.title().startswith("Eddies")
    assert errors == []
    assert [url for url in requested_urls if not url.startswith("data:")] == [path.as_uri()]


def test_a_mark_lies_on_its_eddy():
    cyclone = (184, 44, 80e3, flows.SPIN)
    ds = flows.lonlat(np.arange(170, 190, 0.2), np.arange(30, 50, 0.2), [cyclone]).eddy.standardize()
    painter = MapPainter(Grid.from_dataset(ds))
    (picture,) = painter.eddy_maps(compute_map_contents(DetectionInput(ds.chunk(), flows.FIXED), [0]))
    # The last rows hold the colour bar, which is blue too.
    red, _, blue = np.asarray(Image.open(io.BytesIO(picture)), int)[:-200].transpose(2, 0, 1)
    row, column = np.nonzero(blue - red > 40)
    (x,), (y,) = painter.pixels_of({"lon": [-176], "lat": [44]})
    np.testing.assert_allclose([x, y], [column.mean(), row.mean()], atol=2)


def test_the_command_is_shown_without_secrets():
    shown = _command_line(["identify", "https://ann:secret@example.org/a.nc?token=secret", "--radius", "10 km"])
    assert shown == "xeddy identify https://example.org/a.nc --radius '10 km'"
