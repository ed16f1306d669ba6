import dataclasses
import os
import signal
import sys

import cloudpickle
import pytest

import bdfault
from bdfault.campaigns import workers
from tests.campaigns.cases import OPTIONS, ROOT, through
from tests.engines.loops import assert_same, oven_loop


def test_chunks_and_workers_change_nothing():
    whole = bdfault.campaign(oven_loop(), **OPTIONS)
    assert_same(whole, bdfault.campaign(oven_loop, **OPTIONS, chunk=7))
    assert_same(whole, bdfault.campaign(oven_loop(), **OPTIONS, chunk=50, workers=2))


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(ROOT))
        with (
            distributed.LocalCluster(n_workers=2, threads_per_worker=4, **local) as cluster,
            cluster.get_client() as own,
        ):
            yield own


@pytest.mark.slow
def test_fresh_workers_with_threads_give_the_same_result(client, caplog):
    assert_same(bdfault.campaign(oven_loop, **OPTIONS, chunk=15, client=client), bdfault.campaign(oven_loop, **OPTIONS))

    @dataclasses.dataclass(frozen=True, slots=True)
    class Gain:  # it travels as code, and is still the same diagram there
        value: float = 2.0

    options = {"T": 3, "runs": 12, "watch": {"f": "f"}}
    stdout = client.run(lambda: id(sys.stdout))
    assert_same(*(bdfault.campaign(through(lambda y: Gain().value * y), **options, client=c) for c in (client, None)))
    assert client.run(lambda: id(sys.stdout)) == stdout and "mix" not in caplog.text


def test_a_worker_with_another_version_is_refused_before_anything_is_written(client, tmp_path):
    def pretend(version):
        import bdfault

        bdfault.__version__ = version

    client.run(pretend, "0.0.1", workers=list(client.nthreads())[:1])
    try:
        with pytest.raises(ValueError, match=r"another version of bdfault, 0\.0\.1"):
            bdfault.campaign(oven_loop, **OPTIONS, client=client, out=tmp_path / "out")
    finally:
        client.run(pretend, bdfault.__version__)
    assert not (tmp_path / "out").exists()


def test_a_worker_whose_bdfault_knows_nothing_of_versions_is_refused(monkeypatch):
    errand = cloudpickle.dumps(workers._errand())
    monkeypatch.setitem(sys.modules, "bdfault.campaigns.workers", None)
    with pytest.raises(ValueError, match="another version of bdfault"):
        cloudpickle.loads(errand)({}, b"")


@pytest.mark.slow
def test_the_result_is_the_same_though_a_worker_is_killed(client, tmp_path, monkeypatch, no_report):
    save, killed = bdfault.campaigns.store.Store.save, []

    def save_and_kill(self, *chunk):
        if not killed:
            killed.append(client.cluster.workers[0].pid)
            os.kill(killed[0], signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
        save(self, *chunk)

    monkeypatch.setattr(bdfault.campaigns.store.Store, "save", save_and_kill)
    spread = bdfault.campaign(oven_loop(), **OPTIONS, chunk=10, client=client.scheduler.address, out=tmp_path)
    assert killed
    assert_same(spread, bdfault.campaign(oven_loop(), **OPTIONS))
