import numpy as np
import pytest

import xeddy
from tests.flows import catalog_of
from tests.seeds import shifted


def scattered(rng, count, side=400):
    """Return the (x, y, polarity) of cores at random places in a square, in km."""
    return np.column_stack([rng.uniform(0, side, (count, 2)), rng.choice([1, -1], count)])


def consensus_of(members, **options):
    return catalog_of(members, periodic=True).eddy.consensus("10 km", **options).eddy.to_dataframe()


@pytest.mark.parametrize("members", [2, 3, 4, 10, 50])
@pytest.mark.parametrize("side", [400, 150], ids=["everywhere", "in one corner"])
def test_members_that_share_nothing_have_no_significant_eddy(members, side):
    rng = np.random.default_rng(shifted(members))
    frames = 20
    eddies = consensus_of(
        [[scattered(rng, 150, side) for _ in range(frames)] for _ in range(members)], min_probability=0.2
    )
    assert len(eddies) > 20 * frames
    assert eddies[eddies.significant].time.nunique() <= 2


def test_chance_is_the_base_rate_of_one_polarity():
    rng = np.random.default_rng(shifted(0))
    catalog = catalog_of([[scattered(rng, 150)] for _ in range(40)], periodic=True)
    chance = catalog.eddy.consensus("10 km", min_probability=0).chance.mean()
    # Over six seeds, it was 6% to 9% higher.
    assert chance == pytest.approx(catalog.eddy.probability("10 km", polarity=1).base_rate.item(), rel=0.15)


@pytest.mark.parametrize(("members", "jitter"), [(4, 1.0), (10, 3.0), (50, 5.0)])
def test_shared_eddies_are_found_among_unrelated_ones_with_few_false_discoveries(members, jitter):
    rng = np.random.default_rng(shifted(1))
    shared = scattered(rng, 50)
    cores = [
        [np.vstack([(shared + rng.normal(0, jitter, (50, 3)) * [1, 1, 0]), scattered(rng, 100)]) for _ in range(5)]
        for _ in range(members)
    ]
    significant = consensus_of(cores).query("significant")
    away = (significant[["core_x", "core_y"]].to_numpy()[:, None] / 1e3 - shared[:, :2] + 200) % 400 - 200
    is_true = (np.linalg.norm(away, axis=-1) < 6).any(axis=1)
    assert is_true.sum() > 0.8 * 5 * 50
    assert is_true.mean() > 0.95


@pytest.mark.parametrize("members", [20, 50])
def test_noise_that_is_strong_in_small_patches_has_no_significant_eddy(members):
    rng = np.random.default_rng(shifted(2))
    peaks = np.array([(x, y) for x in (50, 150, 250, 350) for y in (50, 150, 250, 350)])

    def frame():
        at_peaks = np.column_stack([peaks + rng.normal(0, 3, peaks.shape), rng.choice([1, -1], len(peaks))])
        return np.vstack([at_peaks, scattered(rng, 30)])

    eddies = consensus_of([[frame() for _ in range(10)] for _ in range(members)], min_probability=0.3)
    assert eddies[eddies.significant].time.nunique() <= 2
    # Each member has a core of either polarity at a peak half of the time.
    assert eddies.chance.mean() == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("move", [lambda x: (x + 134) % 400, lambda x: (398 - x) % 400], ids=["rolled", "mirrored"])
def test_chance_does_not_depend_on_where_the_grid_begins_or_which_way_it_runs(move):
    rng = np.random.default_rng(shifted(3))
    members = [scattered(rng, 150) for _ in range(5)]
    moved = [np.column_stack([move(cores[:, :2]), cores[:, 2]]) for cores in members]
    here, there = (consensus_of([[cores] for cores in each]) for each in (members, moved))
    np.testing.assert_allclose(there.chance, here.chance, rtol=1e-5)


def test_one_member_agrees_with_nobody():
    assert not consensus_of([[[(100, 100, 1)]]]).significant.any()


def test_likely_eddies_of_real_altimetry_are_significant(data):
    ensemble = xeddy.open_ensemble(data / "med-2018").isel(time=[0, 5]).eddy.perturb(members=20, seed=shifted(0))
    likely = ensemble.eddy.identify("ssh_contour").eddy.consensus().eddy.to_dataframe().query("probability >= 0.9")
    assert likely.significant.mean() >= 0.9
