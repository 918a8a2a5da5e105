"""`catalog.eddy.to_report`."""

import base64
import io
import json
import re

import numpy as np
import pytest
from PIL import Image

import xeddy
from tests import flows
from tests.seeds import shifted
from xeddy import InputError


@pytest.fixture(scope="module")
def ensemble():
    heights = xeddy.tutorial.altimetry(days=3, size=40, seed=shifted(0))
    heights["adt"][:, :8, :8] = np.nan
    return heights.eddy.perturb("err", members=3, seed=shifted(0)).compute()


@pytest.fixture(scope="module")
def tracks(ensemble):
    return ensemble.eddy.boundaries("ssh_contour").eddy.track()


@pytest.fixture
def report(tmp_path):
    def report(catalog, **options):
        catalog.eddy.to_report(tmp_path / "page.html", overwrite=True, **options)
        return (tmp_path / "page.html").read_text("utf-8")

    return report


def data_of(page):
    """Return what the page's script draws: the marks of each map, and each eddy through time."""
    return json.loads(re.search(r'application/json">(.*)</script>', page)[1])


def first_map(page, coarsening=1):
    """Return the first map's pixels as (row, column, RGB)."""
    picture = base64.b64decode(re.search(r'class="frame".*?base64,(.*?)"', page)[1])
    return np.asarray(Image.open(io.BytesIO(picture)).reduce(coarsening), int)


def test_it_holds_the_eddies_and_the_summary_of_the_runs_own_report(ensemble, report, tmp_path):
    catalog = xeddy.run(ensemble, tmp_path / "out", method="ssh_contour", outlines=True)
    page = report(catalog, fields=ensemble)
    page_of_run = (tmp_path / "out/report.html").read_text("utf-8")
    assert len(data_of(page)["eddies"]) > 3
    assert data_of(page) == data_of(page_of_run)
    assert len(re.findall("<li>.*?</li>", page)) > 3
    assert re.findall("<li>.*?</li>", page) == re.findall("<li>.*?</li>", page_of_run)
    # The run finds its outlines again with fewer vertices, so the pictures agree in all but their finest detail.
    assert abs(first_map(page, 16) - first_map(page_of_run, 16)).mean() < 1
    assert {entry.name for entry in tmp_path.iterdir()} == {"out", "page.html"}


@pytest.mark.parametrize(
    ("select", "has_eddies"),
    [
        (lambda ds: ds.eddy.select(region=(11, 14.5, -41.5, -37.5), polarity="cyclonic", start="2020-06-02"), True),
        (lambda ds: ds.isel(member=1, time=2), True),
        (lambda ds: xeddy.concat([ds.isel(time=[0]).chunk(), ds.isel(time=[1, 2]).chunk()], "time"), True),
        (lambda ds: ds.where(ds.radius > 1e7), False),
    ],
    ids=["selected", "one frame", "joined", "empty"],
)
def test_any_part_of_a_catalog_shows_its_own_eddies(ensemble, tracks, report, select, has_eddies):
    catalog = select(tracks)
    shown = data_of(report(catalog, fields=ensemble))["eddies"]
    histories = catalog.eddy.histories()
    polarities = {int(eddy_id): eddy["polarity"] for eddy_id, eddy in shown.items()}
    assert polarities == dict(zip(histories.eddy_id, histories.polarity))
    assert bool(shown) == has_eddies


def test_an_atlas_keeps_its_tracks(ensemble, tracks, report, tmp_path):
    tracks.isel(member=[0]).eddy.to_atlas(tmp_path / "atlas")
    page = report(xeddy.open_atlas(tmp_path / "atlas"), fields=ensemble)
    assert "tracks are those that the catalog came with" in page
    assert len(data_of(page)["eddies"]) == len(tracks.isel(member=[0]).eddy.histories()) > 0


def test_a_lazy_catalog_with_no_tracks_is_computed_once(ensemble, report):
    frames = []

    def spinning(frame):
        frames.append(1)
        return frame.okubo_weiss + 1e-11

    page = report(ensemble.chunk(member=1).eddy.identify(spinning))
    assert len(frames) == 3 * 3
    assert "Tracks are linked by distance" in page and "drawn as a circle" in page


@pytest.mark.parametrize("has_fields", [False, True])
def test_the_circle_the_field_and_the_mark_coincide_across_the_seam(report, has_fields):
    vortex = [(184, 44, 150e3, flows.SPIN)]
    catalog = flows.lonlat(np.arange(174, 190, 0.2), np.arange(36, 50, 0.2), vortex).eddy.identify(flows.FIXED)
    wider_and_coarser = flows.lonlat(np.arange(-200, -160, 0.25), np.arange(30, 55, 0.25), vortex)
    page = report(catalog, fields=wider_and_coarser if has_fields else None)
    ((_, x, y, *_),) = data_of(page)["frames"][0]["marks"]
    # The last rows hold the colour bar, which is blue too.
    red, _, blue = first_map(page)[:-200].transpose(2, 0, 1)
    row, column = np.nonzero(blue - red > 40)
    np.testing.assert_allclose([x, y], [column.mean(), row.mean()], atol=4)
    # The field fills the eddy, and the circle alone leaves it white.
    assert (blue[y, x + 10] - red[y, x + 10] > 40) == has_fields


def test_an_outline_ends_at_the_edge_of_the_map(report):
    catalog = flows.lonlat(np.arange(174, 190, 0.2), np.arange(36, 50, 0.2), [(184, 44, 150e3, flows.SPIN)])
    page = report(catalog.eddy.boundaries(flows.FIXED).eddy.select(region=(183.5, 189, 42, 46)))
    red, _, blue = first_map(page).transpose(2, 0, 1)
    is_outline = blue - red > 40
    # The left margin is 0.7 inches wide, at 150 pixels to the inch.
    margin = int(0.65 * 150)
    assert is_outline.any()
    assert not is_outline[:, :margin].any()


def test_the_title_stays_text(tracks, report):
    page = report(tracks.isel(time=[0]), title="</title><script>alert(1)</script> Ærø")
    assert "<script>alert" not in page and "<h1>&lt;/title&gt;&lt;script&gt;alert(1)&lt;/script&gt; Ærø</h1>" in page


def test_bad_calls_are_refused_and_replace_nothing(ensemble, tracks, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "mine.html").write_text("mine")
    new = tmp_path / "new.html"
    elsewhere = ensemble.assign_coords(
        y=ensemble.y.copy(data=ensemble.y + 80), lat=ensemble.lat.copy(data=ensemble.lat + 80)
    )
    for catalog, path, fields, reason in [
        (tracks, "~/mine.html", None, "already exists"),
        (tracks, tmp_path, None, "ends in .html"),
        (ensemble, new, None, "needs a catalog"),
        (tracks.eddy.consensus(), new, None, "is a consensus"),
        (tracks.drop_vars("radius"), new, None, "'radius'"),
        (tracks, new, ensemble.ssh, "must be the Dataset"),
        (tracks, new, ensemble.isel(time=[0, 1]), "such as 2020-06-03"),
        (tracks, new, elsewhere, "lie elsewhere"),
    ]:
        with pytest.raises(InputError, match=reason):
            catalog.eddy.to_report(path, fields=fields)
    assert [(entry.name, entry.read_text()) for entry in tmp_path.iterdir()] == [("mine.html", "mine")]


def test_the_options_of_the_consensus_apply_and_a_filter_inflates_no_count(tracks, report):
    large = tracks.where(tracks.radius > 40e3)
    options = {"radius": "40 km", "min_probability": 0.3}
    page = report(large, **options)
    assert len(data_of(page)["eddies"]) == len(large.eddy.histories(**options)) != len(large.eddy.histories())
    assert "Rejected per frame" not in page
