"""Everything on a real cluster of two worker processes."""

import os
import signal
import subprocess
import sys
import time

import dask
import numpy as np
import psutil
import pytest
import xarray as xr
from dask.distributed import Client

import xeddy
from tests.cli.test_identify import assert_same_output
from tests.estimation.oceans import small_prior, twin
from tests.seeds import shifted
from xeddy.runs.cluster import local_cluster

pytestmark = [pytest.mark.xdist_group("cluster"), pytest.mark.filterwarnings("ignore::ResourceWarning")]


@pytest.fixture(scope="module")
def client():
    with local_cluster(2, "2GB") as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("in")
    ds = xeddy.tutorial.altimetry(days=8, size=48, seed=shifted(0))
    for first in (0, 4):
        ds.isel(time=slice(first, first + 4)).to_netcdf(folder / f"{first}.nc")
    return folder


def results(source):
    ensemble = xeddy.open_ensemble(source).chunk(time=2).eddy.perturb(members=3, seed=shifted(0)).chunk(member=1)
    tracks = ensemble.eddy.track(xeddy.OkuboWeiss(sigma="pooled"), max_gap=1)
    return (
        ensemble,
        tracks,
        tracks.eddy.probability(),
        tracks.eddy.consensus(),
        tracks.eddy.occurrence(lon=12, lat=-40, radius="50 km"),
        tracks.eddy.census(),
        tracks.eddy.composite(ensemble.ssh),
        ensemble.eddy.track("ssh_contour", linking="overlap"),
        ensemble.eddy.mask(lambda frame: frame.okubo_weiss + 1e-11),
        ensemble.eddy.ftle("2 days"),
    )


def test_results_equal_the_threaded_ones(client, source):
    for there, here in zip(dask.compute(*results(source), scheduler=client), dask.compute(*results(source))):
        xr.testing.assert_allclose(there, here, rtol=1e-9)


def test_samples_go_to_zarr(client, tmp_path):
    ensemble = xeddy.assimilate(twin(small_prior(), days=6)[1], small_prior()).sample(30, seed=shifted(0))
    client.compute(ensemble.to_zarr(tmp_path / "ensemble.zarr", compute=False)).result()
    xr.testing.assert_allclose(xr.open_zarr(tmp_path / "ensemble.zarr").compute(), ensemble.compute(), rtol=1e-6)


def test_a_worker_killed_mid_run_changes_nothing(client, tmp_path):
    def fatal_once(block, block_id=None):
        if block_id[:2] == (2, 2) and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    ds = xeddy.tutorial.ensemble(members=4, days=12, seed=shifted(0)).chunk(member=1, time=3)
    doomed = ds.assign(psi=ds.psi.copy(data=ds.psi.data.map_blocks(fatal_once, meta=np.empty((0,) * 4, ds.psi.dtype))))
    xr.testing.assert_identical(doomed.eddy.track().compute(scheduler=client), ds.eddy.track().compute())
    assert (tmp_path / "killed").exists()


def test_the_local_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    listening = {c.laddr.ip for p in processes if p.is_running() for c in p.net_connections() if c.status == "LISTEN"}
    assert listening == {"127.0.0.1"}


def test_the_command_on_clusters(client, command, source, tmp_path):
    job = "identify", source, "--perturb", "err", "--members", 3, "--output"
    assert command(*job, tmp_path / "threads")[0] == 0
    for name, options in (
        ("given", ("--scheduler", client.scheduler.address)),
        ("own", ("--workers", 2, "--memory-limit", "1GB")),
    ):
        assert command(*job, tmp_path / name, *options)[0] == 0
        assert_same_output(tmp_path / name, tmp_path / "threads")


def test_a_killed_command_resumes(command, tmp_path):
    xeddy.tutorial.altimetry(days=3, size=256).to_netcdf(tmp_path / "in.nc")
    job = "identify", tmp_path / "in.nc", "--perturb", "err", "--members", 30, "--output"
    with subprocess.Popen(
        [sys.executable, "-m", "xeddy", *map(str, job), tmp_path / "out"], stdout=subprocess.DEVNULL
    ) as process:
        while process.poll() is None and not any(tmp_path.glob("out/.*/checkpoints/eddies/*.npz")):
            time.sleep(0.01)
        process.kill()
    assert not any(tmp_path.glob("out/[!.]*"))
    code, printed = command(*job, tmp_path / "out", "--resume")
    assert (code, "Resuming" in printed) == (0, True)
    assert command(*job, tmp_path / "unbroken")[0] == 0
    assert_same_output(tmp_path / "out", tmp_path / "unbroken")


def test_a_pooled_sigma_reads_twice_and_keeps_no_chunk_waiting():
    ds, reads = xeddy.tutorial.ensemble(members=6, days=2).eddy.standardize()[["u", "v"]].chunk(member=1), []
    ds["u"] = ds.u.copy(
        data=ds.u.data.map_blocks(
            lambda block, block_id=None: reads.append(block_id[0]) or block, meta=np.empty((0,) * 4, "f4")
        )
    )
    ds.eddy.identify(xeddy.OkuboWeiss(sigma="pooled")).compute()
    assert sorted(reads[:6]) == sorted(reads[6:]) == list(range(6))
