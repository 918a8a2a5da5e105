import io
import re
import shutil

import numpy as np
import pytest
from PIL import Image

import xeddy
from tests import flows
from xeddy.cli import _command_line
from xeddy.core.grid import Grid
from xeddy.plot.report_maps import Painter, Scene, find_for_maps

HOSTILE = "</li><script>document.title='taken'</script>"


@pytest.fixture
def written(command, tmp_path):
    def written(days):
        ds = xeddy.tutorial.ensemble(members=2, days=days, size=32).assign_coords(
            member=np.array([HOSTILE, "$b"], object)
        )
        ds.rename(psi="<img src=x>").to_zarr(tmp_path / f"{days}.zarr")
        assert (
            command("identify", tmp_path / f"{days}.zarr", "--psi", "<img src=x>", "--output", tmp_path / str(days))[0]
            == 0
        )
        return tmp_path / str(days) / "report.html"

    return written


def test_the_report_is_one_bounded_file(written):
    short, long = written(24), written(400)
    assert long.stat().st_size < 1.6 * short.stat().st_size < 6e6
    assert not re.search(r'(src|href)="(?!data:)', long.read_text())


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
def test_the_slider_the_table_and_the_marks_on_a_phone(written):
    from playwright.sync_api import sync_playwright

    path, asked, errors = written(5), [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-quic"]).new_page(
            viewport={"width": 380, "height": 700}
        )
        page.on("request", lambda request: asked.append(request.url))
        page.on("pageerror", errors.append)
        page.goto(path.as_uri())
        first = page.locator(".frame:visible").get_attribute("src")
        page.focus("#slider")
        page.keyboard.press("End")
        assert page.inner_text("#time") == "2020-06-05"
        assert page.locator(".frame:visible").get_attribute("src") != first
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")

        page.click("#eddies th:has-text('radius')")
        radii = [float(text.split()[0]) for text in page.locator("#eddies td:nth-child(7)").all_inner_texts()]
        assert len(radii) > 5 and radii == sorted(radii, reverse=True)
        row = page.locator("#eddies tbody tr").nth(3)
        row.click()
        assert page.inner_text("#chosen-title").startswith(f"Eddy {row.get_attribute('data-id')},")
        assert page.locator("#charts polyline").count() == 3
        mark = page.locator("#marks .mark").last
        name = mark.text_content().split(",")[0]
        mark.click()
        assert page.inner_text("#chosen-title").startswith(f"{name.capitalize()},")
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        assert "xeddy identify" in page.inner_text("pre")
        assert HOSTILE in page.inner_text("body")
        assert page.title().startswith("Eddies")
    assert (errors, [url for url in asked if not url.startswith("data:")]) == ([], [path.as_uri()])


def test_a_mark_lies_on_its_eddy():
    ds = flows.lonlat(
        np.arange(170, 190, 0.2), np.arange(30, 50, 0.2), [(184, 44, 80e3, flows.SPIN)]
    ).eddy.standardize()
    painter = Painter(Grid.from_dataset(ds))
    (picture,) = painter.eddies(find_for_maps(Scene(ds.chunk(), flows.FIXED), [0]))
    red, _, blue = np.asarray(Image.open(io.BytesIO(picture)), int)[:-200].transpose(2, 0, 1)
    row, column = np.nonzero(blue - red > 40)
    np.testing.assert_allclose(painter.place({"lon": [-176], "lat": [44]})[0], [column.mean(), row.mean()], atol=2)


def test_the_command_is_shown_without_secrets():
    shown = _command_line(["identify", "https://ann:secret@example.org/a.nc?token=secret", "--radius", "10 km"])
    assert shown == "xeddy identify https://example.org/a.nc --radius '10 km'"
