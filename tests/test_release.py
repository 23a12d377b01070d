"""What each release offered is still there, and gives the same results."""

import json
import math
import shutil
import warnings
from functools import cache
from pathlib import Path

import pytest
import release
from release import GRIDS, assert_holds

from hybd.blocks import ChannelSource
from hybd.blocks.station import equalizers
from hybd.flowgraphs.link.description import Link

DATA = Path(__file__).parent / "data"
NEWEST = GRIDS["0.2"]

#: These figures of a run depend on how the noise falls on the symbols.
NOISY = (
    *("sum_rate_measured", "sinr_db", "evm", "ber", "bit_errors", "rate_5th_percentile"),
    *("jain_index", "papr_db", "aclr_db", "carrier_offset_hz", "clock_ppm", "delay_samples"),
    *("mcs", "bler", "transport_block", "finished_blocks", "retransmissions", "delivered_bits"),
    *("goodput", "residual_bler", "lost_blocks"),
)
#: These depend on the machine.
UNSTEADY = ("decoded_bits_per_second", "path", "description")
#: The points of a sweep whose bit/J, or whose transport blocks' size, was corrected.
CORRECTED_POINTS = {("0.2", "parts"): [1], ("0.2", "slots"): [0, 1]}


@cache
def pinned(number, name):
    return json.loads((DATA / f"release-{number}" / f"{name}.json").read_text())


def without(figures, *unwanted):
    """Nested figures, less those whose keys begin with one of these."""
    if isinstance(figures, list):
        return [without(each, *unwanted) for each in figures]
    if not isinstance(figures, dict):
        return figures
    return {k: without(v, *unwanted) for k, v in figures.items() if not k.startswith(unwanted)}


def uncorrected(figures, whole_blocks=False):
    """Less what docs/upgrading.md lists as corrected.

    Bit/J now rests on what was delivered. A transport block now counts at most 156 elements of a
    resource block, which changes all that is measured on ``whole_blocks`` of data. A channel
    file is offered more other readings. The full-digital link beside a hybrid one has other
    symbols and noise. An MS hears the whole of a late burst on that burst's own beams.
    """
    sizes = ("bits", "code_rate", *NOISY) if whole_blocks else ()
    figures = without(figures, "bits_per_joule", "other_axes", *sizes, *UNSTEADY)
    if "sum_rate_measured" in (digital := (figures.get("energy") or {}).get("full_digital", {})):
        digital["sum_rate_measured"] = pytest.approx(digital["sum_rate_measured"], rel=0.04)
    for user in (each for each in figures.get("users", ()) if each.get("clock_ppm")):
        user["clock_ppm"] = pytest.approx(user["clock_ppm"], abs=0.02)
    return figures


@pytest.fixture
def as_released(monkeypatch):
    """Undoes three corrections, so that all else is still held to the releases' figures.

    A channel stands still within an epoch, and an OFDM receiver fits only its own channel. The
    fixture gives the keys that leave out NR's longer prefix.
    """
    for kind in ChannelSource, Link:
        monkeypatch.setattr(kind, "moves", False)
    refined = equalizers.equalize
    monkeypatch.setattr(equalizers, "equalize", lambda *given: refined(*given[:4], refine=False))
    return lambda keys: {"ofdm.long_prefix": False} if "ofdm.resource_blocks" in keys else {}


def stands_for(old, new):
    """Whether a block of the link has all the ports and parameters of the type that it was."""
    # A burst_equalizer alone had another name for its chains, which the link sets.
    parameters = old["parameters"].keys() - (
        {"ms_chains"} if "chains" in new["parameters"] else set()
    )
    sides = (old[side].keys() <= new[side].keys() for side in ("inputs", "outputs"))
    return all(sides) and parameters <= new["parameters"].keys()


@pytest.fixture(scope="module", params=GRIDS)
def number(request):
    return request.param


@pytest.fixture(scope="module")
def surface(number):
    return json.loads(json.dumps(release.surface(GRIDS[number].modules)))


@pytest.fixture(scope="module")
def types():
    return release.surface(())["blocks"]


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


def test_names_take_the_same_calls(number, surface):
    old, new = pinned(number, "names"), surface["names"]
    assert not old.keys() - new.keys()
    names = old.keys() - {"hw.Profile"}  # whose arguments are the profile's keys
    # The runtime gives a block's work its streams by position, whatever they are called.
    by_position = {n for n in names if n.endswith(".work") and new[n][-1][1] == "VAR_POSITIONAL"}
    assert not [n for n in names - by_position if not takes_the_same_calls(old[n], new[n])]


def test_block_types_keep_their_ports_and_parameters(number, surface):
    for name, old in pinned(number, "blocks").items():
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
def test_keys_keep_their_defaults(number, surface, kind):
    assert_holds(pinned(number, kind.replace(" ", "-")), surface[kind])


def test_commands_keep_their_flags(number, surface):
    for command, flags in pinned(number, "commands").items():
        assert set(flags) <= set(surface["commands"][command]), command


@pytest.mark.parametrize("keys", NEWEST.runs, ids=json.dumps)
def test_a_run_has_the_same_blocks_and_figures(keys, data, tmp_path, as_released, types):
    new = release.outcome(release.link(keys | as_released(keys), data, tmp_path))
    name = json.dumps(keys)
    figures = new["figures"]
    whole_blocks = {"coding.mcs", "ofdm.resource_blocks"} <= keys.keys() and (
        "link.pilots" not in keys
    )
    # Every figure, as 0.2 gives it once its streams' phases are fixed.
    assert_holds(uncorrected(pinned("0.2", "runs-in-phase")[name], whole_blocks), figures)

    for old in (pinned(n, "runs")[name] for n, grid in GRIDS.items() if keys in grid.runs):
        for block, was in old["blocks"].items():
            assert stands_for(pinned("0.2", "blocks")[was], types[new["blocks"][block]]), block
        assert set(old["connections"]) <= set(new["connections"])
        old = uncorrected(old["figures"], whole_blocks)
        # Impaired parts carry the last data's level into training, and so into the formula.
        if keys.get("link.csi") == "trained" and "hardware.profile" in keys:
            assert figures["sum_rate"] == pytest.approx(old["sum_rate"], rel=0.01)
            old = without(old, "sum_rate", "estimation_error", "sweep_error")
        assert_holds(without(old, *NOISY), figures)
        # The rest depends on the phases, which the releases left to rounding errors.
        if errors := old.get("bit_errors"):
            assert abs(figures["bit_errors"] - errors) < 6 * math.sqrt(errors)
        if rate := old.get("sum_rate_measured"):
            assert figures["sum_rate_measured"] == pytest.approx(rate, abs=0.35)


@pytest.mark.parametrize("name", NEWEST.sweeps)
def test_a_sweep_gives_the_same_rows(name, as_released):
    rows = release.swept(name, None, more=as_released(dict(*NEWEST.sweeps[name][2:])))
    for at, row in enumerate(rows):
        whole_blocks = name == "slots" and not row["link.pilots"]
        assert_holds(uncorrected(pinned("0.2", "sweeps-in-phase")[name][at], whole_blocks), row)
        for old in (pinned(n, "sweeps")[name] for n, grid in GRIDS.items() if name in grid.sweeps):
            old = without(uncorrected(old[at], whole_blocks), *NOISY)
            if (
                row.get("hardware.profile") == "typical"
            ):  # The formula takes the learned equalizers.
                assert row["sum_rate"] == pytest.approx(old["sum_rate"], rel=0.01)
                old = without(old, "sum_rate")
            assert_holds(old, row)


@pytest.mark.parametrize(
    ("number", "name"), [(number, name) for number, grid in GRIDS.items() for name in grid.sweeps]
)
def test_a_released_journal_resumes_wherever_its_numbers_hold(number, name, tmp_path):
    stored, reports = DATA / f"release-{number}" / f"{name}.journal", []
    journal = Path(shutil.copy(stored, tmp_path))
    with warnings.catch_warnings(record=True, action="always") as caught:
        rows = release.swept(name, journal, lambda done, total: reports.append(done == total))
    assert journal.read_bytes().startswith(stored.read_bytes())
    corrected = CORRECTED_POINTS.get((number, name), [])
    warned = any("computed again" in str(each.message) for each in caught)
    assert warned == bool(corrected)
    assert warned or reports == [True]
    expected = list(pinned(number, "sweeps")[name])
    for point in corrected:
        expected[point] = release.swept(name, None)[point]
    assert_holds(without(expected, *UNSTEADY), rows)
