"""``hybd run phaser`` and ``hybd testbed``, against the emulated kit."""

import os
import re
import signal
import socket

import pytest
from kits import listening, needs_iiod, needs_libiio, through_iiod
from sigmf import sigmffile
from waiting import until

from hybd import flowgraphs, hw
from hybd.blocks import ArraySink, RadioSource
from hybd.blocks.radio.tracker import BeaconTracker
from hybd.cli import plots
from hybd.flowgraphs.link.stages.air import Air
from hybd.flowgraphs.testbed import calibrate_from_beacon
from hybd.hw.kit import Beacon, EmulatedPhaser, EmulatedPluto
from hybd.runtime import Graph, RunError


def run(kit, **keys):
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    return flowgraphs.load("phaser", {"hardware.address": kit.uri, "run.frames": 3} | keys).run()


def the_error(hybd, uri, status, **options):
    said = hybd("run", "phaser", f"--set=hardware.address={uri}", status=status, **options).stderr
    assert said.startswith("error: ") and said.count("\n") == 1, said
    return said


def test_without_an_address_nothing_is_contacted(monkeypatch):
    monkeypatch.delattr(socket, "getaddrinfo")
    monkeypatch.delattr(hw.drivers, "find_driver")
    with pytest.raises(ValueError, match=r"hardware\.address is not set.*hybd testbed emulate"):
        flowgraphs.load("phaser").run()


def test_the_air_has_no_channel_emulator_and_no_formula():
    flowgraph = flowgraphs.load("phaser")
    assert list(flowgraph.graph().blocks) == ["radio", "decoder", "sink"]
    assert not flowgraph.has_formula
    with pytest.raises(ValueError, match=r"\[air\] does not have"):
        flowgraphs.sweep(flowgraph, {"air.gain_db": [10, 20]})


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("link.snr_db", 5, r"\[link\] describes an emulated link"),
        ("hardware.profile", "typical", r"hardware\.profile describes an emulated link"),
        ("run.frame_length", 2048, "may hold no whole burst"),
    ],
)
def test_keys_that_cannot_work_on_the_air_are_refused(key, value, message):
    with pytest.raises(ValueError, match=message):
        flowgraphs.load("phaser", {key: value})


@needs_libiio
class TestWithLibiio:
    def test_the_commands_emulate_calibrate_run_record_and_replay(self, hybd):
        kit = hybd.start("testbed", "emulate", "phaser", "--beacon-deg=-42", "--offset-hz=9e4")
        uri = kit.stdout.readline().strip()
        assert re.fullmatch(r"phaser://127\.0\.0\.1:\d+\?radio=127\.0\.0\.1:\d+", uri)
        uri = uri.replace("phaser://", "ip:")  # as libiio's own tools write it
        table = hybd.json("testbed", "calibrate", uri, "--beacon-deg=-42", "--rounds=1")
        assert table["gain_db"] == pytest.approx([0] * 8, abs=0.3)

        keys = (f"hardware.address={uri}", "hardware.calibration=calibration.npz", "run.frames=4")
        found = hybd.json(
            "run", "phaser", *(f"--set={key}" for key in keys), "--record=rec", "--plot=p.png"
        )
        assert (hybd.folder / "p.png").is_file()
        assert found["arrival_deg"] == pytest.approx(-42, abs=0.5) and found["calibrated"]
        assert found["bits"] == 2048 * found["decoded_bursts"] >= 2048 * 8
        assert (found["ber"], found["missed_bursts"], found["sum_rate"]) == (0, 0, None)
        assert found["sinr_db"] == pytest.approx(20, abs=0.5)
        assert found["carrier_offset_hz"] == pytest.approx(9e4, abs=50)
        kit.send_signal(signal.SIGINT)
        assert kit.wait() == 0

        received = sigmffile.fromfile(hybd.folder / "rec" / "received-out.sigmf-meta")
        received.validate()
        assert (received.sample_count, received.num_channels) == (4 * 16384, 2)
        assert received.get_global_field("core:sample_rate") == 4e6
        assert received.get_captures()[0]["core:frequency"] == 10.525e9
        again = flowgraphs.replay(hybd.folder / "rec")
        assert (again.bits, again.ber, again.sinr_db) == (found["bits"], 0, found["sinr_db"])
        assert again.carrier_offset_hz == found["carrier_offset_hz"]

    @needs_iiod
    def test_it_hears_its_own_bursts_through_the_real_iiod_and_ends_muted(self):
        with EmulatedPhaser(Beacon(33, sends="nothing")) as kit, through_iiod(kit.uri) as uri:
            result = run(kit, hardware__address=uri, air__send_gain_db=-15)
            assert not any(kit.chip.transmit_gains())
        assert result.arrival_deg == pytest.approx(33, abs=2)
        assert result.ber == 0 and result.bits >= 6 * 2048

    def test_a_tone_gives_a_direction_but_no_bursts(self):
        with EmulatedPhaser(Beacon(-12, sends="tone")) as kit:
            result = run(kit, air__beacon="tone")
            assert result.arrival_deg == pytest.approx(-12, abs=1) and result.ber is None
            with pytest.raises(RunError, match=r'set air\.beacon = "tone"'):
                run(kit)

    def test_a_run_with_the_other_sign_goes_on_and_says_so_wherever_it_gives_the_angle(self):
        with EmulatedPhaser() as kit, pytest.warns(match="turn the other way"):
            result = run(kit, hardware__address=kit.uri + "&phase_sign=1")
        assert result.arrival_deg == pytest.approx(20, abs=1) and result.phases_reversed
        assert result.sinr_db == pytest.approx(20, abs=0.5)
        assert "may be mirrored" in " ".join(Air.report(result.figures()))
        assert "may be mirrored" in plots.run(result).axes[0].get_title()

    def test_an_angle_far_from_broadside_draws_a_warning(self):
        with EmulatedPhaser(Beacon(80)) as kit, pytest.warns(match="beyond ±60°"):
            run(kit, air__beacon="tone")

    def test_a_run_that_fails_leaves_the_transmitter_muted(self):
        with EmulatedPhaser() as kit:
            with pytest.raises(ValueError, match=r"send_gain_db = 3 .* -89\.75 to 0"):
                run(kit, air__send_gain_db=3)
            with pytest.raises(RunError, match="clipped at a gain of 71 dB"):
                run(kit, air__send_gain_db=0, air__gain_db=71)
            assert not any(kit.chip.transmit_gains())

    def test_it_follows_a_beacon_and_keeps_its_beam_while_the_beacon_is_off(self, monkeypatch):
        script = iter([Beacon(-30), Beacon(sends="nothing"), Beacon(40)])
        sweep = BeaconTracker._sweep

        def moved(tracker):
            kit.board.beacon = next(script)
            sweep(tracker)

        monkeypatch.setattr(BeaconTracker, "_sweep", moved)
        with EmulatedPhaser() as kit, pytest.warns() as warned:
            result = run(kit, air__sweep_frames=1)
        assert (result.sweeps, result.failed_sweeps, result.missed_bursts) == (3, 1, 2)
        assert result.arrival_deg == pytest.approx(40, abs=1) and result.ber == 0
        said = " ".join(str(each.message) for each in warned)
        assert "1 of 3 sweeps failed" in said and "bursts went missing" in said

    def test_a_rough_array_draws_a_warning_and_a_table_holds_for_one_carrier(self, tmp_path):
        parts = hw.Profile(ms={"array": {"phase_error_deg": 60.0}})
        with EmulatedPhaser(profile=parts) as kit:
            with pytest.warns(match="arrival_deg is not to be trusted"):
                assert run(kit).ber == 0
            phaser = flowgraphs.load("phaser", {"hardware.address": kit.uri})
            calibrate_from_beacon(phaser, 20, rounds=1).save(table := tmp_path / "table.npz")
            assert run(kit, hardware__calibration=table).plane_wave_fit > 0.99
            with pytest.raises(ValueError, match=r"10\.5 GHz.*10\.2 GHz"):
                run(kit, hardware__calibration=table, air__carrier_ghz=10.2)

    def test_a_radio_source_streams_a_pluto_and_tells_of_its_gaps(self):
        with EmulatedPluto(channels=2) as kit:
            tuning = {"address": kit.uri, "carrier_hz": 433e6, "sample_rate_hz": 3e6}
            graph = Graph()
            source = graph.add("radio", RadioSource(**tuning, frames=3, frame_length=512))
            graph.connect(source, sink := graph.add("sink", ArraySink()))
            with pytest.warns(match="dropped samples 2 times"):
                report = graph.run()
        assert report.results["sink"].shape == (3 * 512, 1)
        assert sink.formats["in"].tuning == (3e6, 433e6)

    def test_a_silent_server_gets_one_line(self, hybd):
        clients = []
        with listening(clients.append) as place:
            said = the_error(hybd, f"phaser://{place}?radio={place}", 1)
        clients[0].close()
        assert f"the Phaser at {place}: cannot connect: it hung up, or is silent" in said

    def test_a_dying_server_gets_one_line(self, hybd):
        with EmulatedPhaser() as kit:
            keys = (f"hardware.address={kit.uri}", "run.frames=0", "air.beacon=tone")
            running = hybd.start("run", "phaser", *(f"--set={key}" for key in keys))
            until(lambda: None not in kit.chip.receive_gains_db())
        assert running.wait() == 1
        assert re.fullmatch(r"error: .* at 127\.0\.0\.1:\d+: cannot .*\n", running.stderr.read())

    def test_a_pluto_with_one_channel_gets_one_line(self, hybd):
        with EmulatedPhaser(channels=1) as kit:
            assert "has one receive channel, but the Phaser needs two" in the_error(
                hybd, kit.uri, 1
            )

    @pytest.mark.parametrize(
        ("removal", "advice"),
        [
            ("import sys; sys.modules['iio'] = None", "pip install 'hybd[iio]'"),
            ("import ctypes.util as u; u.find_library = lambda name: None", "apt install libiio0"),
        ],
    )
    def test_a_missing_libiio_gets_one_line(self, hybd, removal, advice):
        (hybd.folder / "sitecustomize.py").write_text(removal)
        with EmulatedPhaser() as kit:
            folders = filter(None, [str(hybd.folder), os.environ.get("PYTHONPATH")])
            env = os.environ | {"PYTHONPATH": os.pathsep.join(folders)}
            assert advice in the_error(hybd, kit.uri, 2, env=env)
