"""What release 0.1 offered is still there, and gives the same results."""

import json
import shutil
from pathlib import Path

import pytest
import release

from hybd.flowgraphs.traces.replaying import Replay

FOLDER = Path(__file__).parent / "data" / "release-0.1"


def released(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


@pytest.fixture(scope="module")
def surface():
    return json.loads(json.dumps(release.surface()))


def takes_the_same_calls(old, new):
    """Whether every call that fits the old arguments fits the new ones, and means the same."""
    if old is None or new is None:
        return old is None
    now = {name: (kind, default) for name, kind, default in new}
    positional = [[name for name, kind, _ in each if "POSITIONAL" in kind] for each in (old, new)]
    added = [now[name] for name in now.keys() - {name for name, _, _ in old}]
    return (
        positional[1][: len(positional[0])] == positional[0]
        and all(name in now and default in ("required", now[name][1]) for name, _, default in old)
        and all(default != "required" or kind.startswith("VAR") for kind, default in added)
    )


def assert_holds(old, new, where=""):
    """``new`` has all that ``old`` has, with numbers equal to the rounding of float32 sums."""
    if isinstance(old, dict):
        for key in old:
            assert key in new, f"{where}.{key} is gone"
            assert_holds(old[key], new[key], f"{where}.{key}")
    elif isinstance(old, list) and old and isinstance(old[0], dict):
        for number, pair in enumerate(zip(old, new, strict=True)):
            assert_holds(*pair, f"{where}[{number}]")
    elif where.endswith("bit_errors"):  # a symbol on a boundary may fall either way
        assert new == pytest.approx(old, abs=2), where
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=1e-4, abs=1e-3 * (".ber" in where)), where
    else:
        assert new == old, where


def test_names_take_the_same_calls(surface):
    old, new = released("names"), surface["names"]
    assert not old.keys() - new.keys()
    del old["hw.Profile"]  # whose arguments are the profile's keys
    assert not [name for name in old if not takes_the_same_calls(old[name], new[name])]


def test_block_types_keep_their_ports_and_parameters(surface):
    for name, old in released("blocks").items():
        new = surface["blocks"][name]
        for side in ("inputs", "outputs"):
            for port, (kind, numbered, optional) in new[side].items():
                was = old[side].get(port, [kind, numbered, True])
                assert [kind, numbered] == was[:2] and optional >= was[2], f"{name}.{port}"
            assert not old[side].keys() - new[side].keys(), name
        for key, (default, live) in new["parameters"].items():
            was, was_live = old["parameters"].get(key, [default.replace("required", ""), live])
            assert was in ("required", default) and live >= was_live, f"{name}.{key}"
        assert not old["parameters"].keys() - new["parameters"].keys(), name


@pytest.mark.parametrize("kind", ["keys", "profile keys"])
def test_keys_keep_their_defaults(surface, kind):
    assert_holds(released(kind.replace(" ", "-")), surface[kind])


def test_commands_keep_their_flags(surface):
    for command, flags in released("commands").items():
        assert set(flags) <= set(surface["commands"][command]), command


@pytest.mark.parametrize("keys", release.RUNS, ids=json.dumps)
def test_a_run_has_the_same_blocks_and_figures(keys, data, tmp_path):
    old = released("runs")[json.dumps(keys)]
    new = release.outcome(release.link(keys, data, tmp_path))
    assert set(old.pop("connections")) <= set(new["connections"])
    for side in (old["figures"]["energy"] or {}).values():
        del side["bits_per_joule"]  # which rested on the formula, and now on what is measured
    assert_holds(old, new)


@pytest.mark.parametrize("name", release.SWEEPS)
def test_a_sweep_gives_the_same_rows(name):
    assert_holds(released("sweeps")[name], release.swept(name, None))


@pytest.mark.parametrize("name", release.SWEEPS)
def test_a_released_journal_spares_all_the_work(name, tmp_path):
    journal, reports = shutil.copy(FOLDER / f"{name}.journal", tmp_path), []
    rows = release.swept(name, journal, lambda done, total: reports.append(done == total))
    assert reports == [True]
    assert_holds(released("sweeps")[name], rows)


def test_a_released_recording_replays_on_the_parts_as_they_were_then():
    # Its 2-bit ADCs had 12 dB of headroom, and its full-digital MS had no coupling.
    recorded = Replay(FOLDER / "coarse-digital.sigmf")
    with recorded.start() as run:
        result = run.wait()
    assert result.bit_errors == recorded.live["bit_errors"] > 100
    assert result.sum_rate_measured == pytest.approx(recorded.live["sum_rate_measured"], rel=1e-5)


def test_a_released_journal_of_numbers_that_were_corrected_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("hybd.flowgraphs.sweeps.fingerprints._was_corrected", lambda graph: True)
    with pytest.raises(ValueError, match="have since been corrected"):
        release.swept("parts", shutil.copy(FOLDER / "parts.journal", tmp_path))
