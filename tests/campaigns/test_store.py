import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from scipy.stats import bernoulli, uniform

import bdfault
from bdfault.campaigns import libraries
from bdfault.diagrams import landing
from tests.campaigns.cases import OPTIONS, ROOT, through
from tests.engines.loops import oven_loop
from tests.support import close


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_only_missing_or_damaged_chunks_are_run_again(tmp_path, flown, no_report):
    whole = bdfault.campaign(oven_loop(), **OPTIONS, chunk=30, out=tmp_path).summary()
    chunks = sorted(tmp_path.glob("runs-*/*.npz"))
    chunks[1].unlink()
    chunks[3].write_bytes(chunks[3].read_bytes()[:500])
    with pytest.raises(ValueError, match="not complete"):
        bdfault.load_campaign(tmp_path).summary()
    flown.clear()
    assert bdfault.campaign(oven_loop(), **OPTIONS, chunk=30, out=tmp_path).summary() == whole
    assert flown == [[0, 29], list(range(30, 60)), list(range(90, 120))]  # two stored runs, as proof, and the missing
    assert bdfault.load_campaign(tmp_path).summary() == whole
    assert json.loads(chunks[0].with_name("manifest.json").read_text())["format"] == 2


def test_other_settings_neither_mix_nor_destroy(tmp_path, no_report):
    first = bdfault.campaign(oven_loop(), **OPTIONS, out=tmp_path)
    before = contents(tmp_path)
    changed = oven_loop()
    changed["heater"].max = 7.0
    for bd, options in (
        (oven_loop(), {"seed": 3}),
        (oven_loop(), {"draw": {"fault:size": uniform(0, 5)}}),
        (changed, {}),
    ):
        other = bdfault.campaign(bd, **OPTIONS | options, out=tmp_path)
        assert other.folder.parent == tmp_path and other.summary() != first.summary()
    assert contents(tmp_path).items() >= before.items()
    assert bdfault.campaign(oven_loop(), **OPTIONS, out=tmp_path).folder == tmp_path


def test_format_1_opens_and_a_newer_one_is_refused(tmp_path):
    stored = bdfault.load_campaign(Path(__file__).with_name("format-1"))
    expected = json.loads(Path(__file__).with_name("format-1.json").read_text())[0]
    for key, value in expected.pop("detection")["filter"].items():
        assert stored.case().summary["detection"]["filter"][key] == pytest.approx(value)
    for key, value in expected.items():
        assert stored.case().summary[key] == pytest.approx(value)
    assert stored.case().traces["truth"].shape == (31, 20, 2) and "Self-check: not made" in str(stored)
    assert "data:image/png" in stored._repr_html_()
    (tmp_path / "manifest.json").write_text('{"format": 3}')
    with pytest.raises(ValueError, match=r"format 3.*upgrade"):
        bdfault.load_campaign(tmp_path)


@pytest.fixture(scope="module")
def uninterrupted():
    return bdfault.campaign(oven_loop, 60, 300, chunk=10).summary()


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(("stop", "workers"), [(signal.SIGINT, 2), (getattr(signal, "SIGKILL", None), 1)])
def test_an_interrupted_campaign_resumes_to_the_same_result(tmp_path, no_report, uninterrupted, stop, workers):
    code = (
        "import bdfault, signal, sys; from tests.engines.loops import oven_loop\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"  # a shell's background job inherits SIG_IGN
        f"bdfault.campaign(oven_loop, 60, 300, chunk=10, workers={workers}, out=sys.argv[1])"
    )
    process = subprocess.Popen([sys.executable, "-c", code, tmp_path], cwd=ROOT, stderr=subprocess.DEVNULL)
    while process.poll() is None and len(list(tmp_path.glob("runs-*/*.npz"))) < 2:
        time.sleep(0.01)
    process.send_signal(stop)
    process.wait()
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("runs-*/*.npz")}
    resumed = bdfault.campaign(oven_loop, 60, 300, chunk=10, out=tmp_path)
    assert (
        2 <= len(kept) < 30 and resumed.folder == tmp_path and all(p.stat().st_mtime_ns == t for p, t in kept.items())
    )
    assert resumed.summary() == uninterrupted


def test_a_rare_event_that_becomes_less_rare_is_flown_again(tmp_path, caplog, no_report):
    bd = bdfault.simulator().blockdiagram()
    bd.ZOH(bd.clock(1.0), name="held", inputs=[bd.CONSTANT(0, name="broken")])
    for chance in (0.002, 0.01):
        options = {"draw": {"broken:value": bernoulli(chance)}, "watch": {"x": "held"}, "limits": {"x": (None, 0.5)}}
        found = bdfault.campaign(bd, 2, 20_000, **options, out=tmp_path).case()
        assert found.summary["unsafe"] == found["broken:value"].sum() == pytest.approx(2e4 * chance, rel=0.3)
    assert "differs in the diagram, draws or limits" in caplog.text


def final(diagram, out, **options):
    results = bdfault.campaign(diagram, 2, 4, watch={"f": "f"}, out=out, **options)
    return results.case()["f.final"], results.folder


def test_what_cannot_be_seen_into_is_flown_again_and_nothing_is_lost(tmp_path, caplog, no_report):
    lock = threading.Lock()
    folders = [final(lambda: through(lambda y: y + lock.locked()), tmp_path)[1]]
    assert "cannot be resumed" in caplog.text
    before = contents(tmp_path)
    folders += [final(lambda: through(lambda y: y + lock.locked()), tmp_path)[1] for _ in range(2)]
    assert len(set(folders)) == 3 and contents(tmp_path).items() >= before.items()
    assert "no telling whether a _thread.lock in block 'f' is unchanged" in caplog.text


def test_a_change_that_no_digest_sees_is_found_by_flying_again(tmp_path, monkeypatch, caplog, no_report):
    bd = through(lambda y: y * float(os.path.expandvars("$BDFAULT_TEST_GAIN")))
    monkeypatch.setenv("BDFAULT_TEST_GAIN", "1")
    one, first = final(bd, tmp_path)
    assert final(bd, tmp_path)[1] == first and "reused" not in caplog.text
    monkeypatch.setenv("BDFAULT_TEST_GAIN", "2")
    two, second = final(bd, tmp_path)
    close(two, 2 * one)
    assert "came out differently" in caplog.text and first != second == final(bd, tmp_path)[1]
    close(bdfault.load_campaign(first).case()["f.final"], one)


def test_what_a_builder_reads_from_a_file_counts(tmp_path, no_report):
    def build():
        gain = float((tmp_path / "gain").read_text())
        return through(lambda y: gain * y)

    found = []
    for gain in ("1", "3", "1"):
        (tmp_path / "gain").write_text(gain)
        found.append(final(build, tmp_path / "out"))
    close(found[1][0], 3 * found[0][0])
    assert found[0][1] == found[2][1] != found[1][1]


def test_a_diagram_that_changes_under_a_campaign_is_reported_and_never_reused(tmp_path, monkeypatch, caplog, no_report):
    gains, save = [1.0], bdfault.campaigns.store.Store.save

    def build():
        gain = gains[-1]
        return through(lambda y: gain * y)

    with monkeypatch.context() as patch:
        patch.setattr(bdfault.campaigns.store.Store, "save", lambda *chunk: gains.append(2.0) or save(*chunk))
        final(build, tmp_path, engine="bdsim")
    assert "mix several diagrams" in caplog.text and "mix several diagrams" in str(bdfault.load_campaign(tmp_path))
    gains.append(1.0)
    again, folder = final(build, tmp_path, engine="bdsim")
    assert folder != tmp_path and (again == final(build, None, engine="bdsim")[0]).all()


def test_a_cache_that_fills_is_no_change_of_the_diagram(caplog):
    cache = {}
    final(lambda: through(lambda y: cache.setdefault(float(y), 2 * y)), None)
    assert len(cache) > 4 and "mix" not in caplog.text


@pytest.mark.parametrize("name", [*libraries.OURS, "source"])
def test_another_version_of_a_library_is_another_campaign(tmp_path, monkeypatch, caplog, no_report, name):
    first = final(through(abs), tmp_path)[1]
    monkeypatch.setattr(*((libraries, "_SOURCE") if name == "source" else (sys.modules[name], "__version__")), "99")
    assert final(through(abs), tmp_path)[1] != first and "the libraries' versions" in caplog.text


@pytest.mark.parametrize("seeds", [(1, 1), (1, 2)])
def test_two_campaigns_in_one_folder_on_a_slow_disk_both_finish(tmp_path, monkeypatch, no_report, seeds):
    fsync, others = os.fsync, []

    def slow(file):
        """The other campaign comes and goes while this one's first chunk has been a draft for an hour."""
        if not others and (drafts := list(tmp_path.glob("runs-*/.*.npz.*.part"))):
            os.utime(drafts[0], (time.time() - 3600,) * 2)
            others.append(None)
            others[0] = final(through(abs), tmp_path, seed=seeds[1])
        fsync(file)

    monkeypatch.setattr(os, "fsync", slow)
    for seed, (values, folder) in zip(seeds, [final(through(abs), tmp_path, seed=seeds[0]), *others], strict=True):
        close(values, final(through(abs), None, seed=seed)[0])
        close(bdfault.load_campaign(folder).case()["f.final"], values)


def test_a_draft_that_a_kill_left_is_removed_in_time(tmp_path, no_report):
    final(through(abs), tmp_path)
    draft = next(tmp_path.glob("runs-*")) / ".chunk.part"
    draft.touch()
    os.utime(draft, (0, 0))
    final(through(abs), tmp_path)
    assert not draft.exists()


def test_the_disk_holds_what_was_flown(tmp_path, no_report):
    results = bdfault.compare(landing, 60, ["kalman", "kitanidis"], ["shear"], runs=3, out=tmp_path)
    ticks = sum(len(outcome.over_time["t"]) for outcome in results)
    numbers = ticks * (3 * (2 * 4 + 5) + 20)  # three runs' states, errors and channel scores, and the sums over them
    assert sum(map(len, contents(tmp_path).values())) < 1.2 * 8 * numbers
