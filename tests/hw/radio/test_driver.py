"""The drivers on libiio: addresses, the codes on the wire, muting, faults and leaks."""

import errno
import re
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, closing

import numpy as np
import pytest
from kits import listening, needs_iiod, needs_libiio, opened, real_iiod, through_iiod

from hybd import hw
from hybd.hw.drivers import find_driver
from hybd.hw.iio.address import Place
from hybd.hw.iio.connection import Channel, Connection
from hybd.hw.kit import EmulatedPhaser, EmulatedPluto
from hybd.hw.kit.iio_device import inward

TONE = 0.5 * np.exp(2j * np.pi * np.arange(64) / 8)[:, None]


@pytest.fixture
def kit():
    with EmulatedPhaser() as kit:
        yield kit


def is_muted(kit):
    gains = [each["hardwaregain"] for at, each in kit.chip.values.items() if is_transmitter(at)]
    return set(gains) == {"-89.75"} and not any(kit.chip.transmit_gains())


def is_transmitter(holder):
    return holder.kind == "OUTPUT" and holder.channel.startswith("voltage")


@pytest.mark.parametrize(
    ("uri", "message"),
    [
        *((f"pluto://{place}", "does not name one device") for place in ("", "ip:", "usb:", ":5")),
        *((uri, "does not name one device") for uri in ("ip:", "ip::5", "usb:", "serial:COM3")),
        ("ip:127.0.0.1:9?phase_sign=2&radio=ip:127.0.0.1:9", "is -1 or 1"),
        ("pluto://127.0.0.1:70000", "does not name one device"),
        ("phaser://127.0.0.1:9?radio=", "does not name one device"),
        ("phaser://127.0.0.1:9", r"add \?radio="),
        ("phaser://127.0.0.1:9?radios=x", "did you mean radio"),
        ("phaser://127.0.0.1:9?radio=127.0.0.1:9&spacing_mm=0.014", "from 5 to 50"),
        ("phaser://127.0.0.1:9?radio=127.0.0.1:9&phase_sign=0", "is -1 or 1"),
        ("pluto://127.0.0.1:9?timeout=nan", "from 0.1 to 3600"),
    ],
)
def test_an_address_that_is_unclear_or_would_start_discovery_is_refused(uri, message):
    with pytest.raises(ValueError, match=message):
        find_driver(uri)  # which only reads it


def test_libiio_is_given_a_number_and_a_port():
    for text, uri in (
        ("ip:127.0.0.1", "ip:127.0.0.1:30431"),
        ("localhost:9", "ip:127.0.0.1:9"),
        ("[::1]:9", "ip:[::1]:9"),
        ("ip:::1", "ip:[::1]:30431"),
        ("usb:1.2.5", "usb:1.2.5"),
    ):
        assert Place(text, "").resolve()[0] == uri


def test_the_pluto_of_a_phaser_is_at_the_port_that_its_pi_forwards():
    for board, radio in (
        ("127.0.0.1", "127.0.0.1:50901"),
        ("ip:127.0.0.1:30431", "127.0.0.1:50901"),
        ("ip:::1", "[::1]:50901"),
    ):
        assert str(find_driver(f"phaser://{board}")._radio) == radio


@needs_libiio
def test_a_uri_of_libiio_opens_whatever_is_there(kit):
    pluto, board = (f"ip:{server.place}" for server in kit.servers)
    with opened(f"{board}?radio={pluto}") as devices:
        assert hw.sound(*devices, 1024).arrival()[0] == pytest.approx(20, abs=1)
    with hw.open_radio(pluto) as radio:
        assert radio.capabilities.carrier_hz == (70e6, 6e9)
    with pytest.raises(ValueError, match="does not say where the Pluto is"):
        hw.open_radio(board)


@needs_libiio
class TestServerOfLibiio1:
    """It gives a channel's label as a field of the description, and not as an attribute."""

    @pytest.fixture
    def server(self, kit):
        server = kit.servers[1]
        text = server.description.decode().replace('<attribute name="label" />', "")
        for holder, values in kit.board.devices[0].values.items():
            channel = f'<channel id="{holder.channel}" type="output"'
            text = text.replace(channel, f'{channel} label="{values.pop("label")}"', 1)
        grammar = "<!ATTLIST channel label CDATA #IMPLIED>]>"
        server.description = text.replace("]>", grammar).encode()
        return server

    def test_the_pins_are_found(self, kit, server):
        with opened(kit.uri) as (_, radio):
            assert kit.board.pin("VCTRL_1") and not kit.board.pin("VCTRL_2")
            radio.send(TONE, -10)
            assert kit.board.pin("VCTRL_2")

    def test_a_pin_without_a_label_is_named(self, kit, server):
        server.description = server.description.replace(b' label="TR"', b"")
        with pytest.raises(hw.DeviceError, match="has no pin TR"):
            hw.open_radio(kit.uri)


PHY = "ad9361-phy"
FIR_ON = (Channel(PHY, "out"), "voltage_filter_fir_en", 1)
LEFT_BEHIND = {
    "a FIR filter": [FIR_ON],
    "a FIR filter at a rate that needs it": [
        FIR_ON,
        (Channel(PHY, "voltage0"), "sampling_frequency", 600_000),
    ],
    "decimation": [(Channel("cf-ad9361-lpc", "voltage0"), "sampling_frequency", 3_840_000)],
    "interpolation": [
        (Channel("cf-ad9361-dds-core-lpc", "voltage0", True), "sampling_frequency", 3_840_000)
    ],
    "a receive oscillator that is off": [(Channel(PHY, "altvoltage0", True), "powerdown", 1)],
}


@needs_libiio
@pytest.mark.parametrize("left", LEFT_BEHIND)
def test_what_another_program_left_behind_is_undone(left):
    def leave():
        with closing(Connection(Place(kit.servers[0].place, ""), "it", 60)) as other:
            for setting in LEFT_BEHIND[left]:
                other.write(*setting)

    def tone_db():
        """At three eighths of the sample rate, where ADI's filter is 80 dB down."""
        radio.set_gain(30)
        radio.send(0.5 * np.exp(2j * np.pi * 3 * np.arange(64) / 8)[:, None], -30)
        return 20 * np.log10(abs(np.fft.fft(radio.capture(1024).samples[:, 0])[384]) + 1e-9)

    with EmulatedPluto() as kit:
        with hw.open_radio(kit.uri) as radio:
            radio.tune(1e9, 30.72e6)
            clean_db = tone_db()
            leave()
            assert tone_db() < clean_db - 30, "the emulator shows the harm"
        with hw.open_radio(kit.uri) as radio:
            assert radio.capabilities.sample_rate_hz[0] == 2_083_333
            radio.tune(1e9, 4e6)
            assert tone_db() == pytest.approx(clean_db, abs=1)


@needs_libiio
@pytest.mark.parametrize(
    ("setting", "degrees"), [("", 270), ("&phase_sign=-1", 270), ("&phase_sign=1", 90)]
)
def test_the_phase_that_is_written_for_a_quarter_turn(kit, setting, degrees):
    with hw.open_array_control(kit.uri + setting) as array:
        array.write(np.full((8, 2), 32))
        array.latch()
    for chip in kit.board.devices[2:]:
        assert chip.number(inward("voltage0"), "phase") == degrees


@needs_libiio
@pytest.mark.parametrize(
    ("error", "reason"),
    [
        (OSError(0, "No error"), "libiio gives no reason"),
        (OSError(errno.ECONNREFUSED, "Unknown error"), "ECONNREFUSED"),
        *((OSError(code, "Unknown error"), "or is silent") for code in (138, errno.ECONNABORTED)),
    ],
)
def test_errors_as_the_binding_gives_them_on_windows(error, reason, monkeypatch):
    def fail(uri):
        raise error

    monkeypatch.setattr("iio.Context", fail)
    with pytest.raises(hw.DeviceError, match=reason):
        hw.open_radio("pluto://127.0.0.1:9")


def test_parts_of_the_other_kind_are_refused_without_contact():
    with pytest.raises(ValueError, match="gives no antenna's own samples"):
        hw.open_array("pluto://127.0.0.1:9", antennas=8, chains=2, phase_bits=7)
    with pytest.raises(ValueError, match="has no array"):
        hw.open_array_control("pluto://127.0.0.1:9")
    with pytest.raises(ValueError, match="has no radio"):
        hw.open_radio("typical")


def test_a_users_driver_wins_over_the_built_in_one(monkeypatch):
    monkeypatch.setattr(hw.drivers.REGISTRY, "own", {})
    hw.register_driver("pluto", lambda uri: "mine")
    assert find_driver("pluto://") == "mine"


@needs_libiio
@needs_iiod
def test_iio_attr_reads_back_all_128_codes_on_the_right_elements(kit):
    elements = {"adar1000_0": (7, 8, 5, 6), "adar1000_1": (3, 4, 1, 2)}
    line = re.compile(r"dev '(\w+)', channel 'voltage(\d)'.*value '([\d.]+)'")
    with (
        through_iiod(kit.uri) as uri,
        hw.open_array_control(uri) as array,
        real_iiod(kit.servers[1].place) as place,
    ):
        for first in range(128):
            codes = (first + 17 * np.arange(8)) % 128
            array.write(codes[:, None] * array.capabilities.connections)
            array.latch()
            command = ["iio_attr", "-u", f"ip:{place}", "-i", "-c", ".", ".", "phase"]
            said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
            names = {"BEAM0": "adar1000_0", "BEAM1": "adar1000_1"}
            read = {
                elements[names.get(chip, chip)][int(channel)]: float(degrees)
                for chip, channel, degrees in line.findall(said)
            }
            assert read == dict(enumerate(-codes % 128 * 2.8125, 1)), said


@needs_libiio
class TestMuting:
    def test_on_opening_and_on_closing(self, kit):
        assert not is_muted(kit)
        with opened(kit.uri) as (_, radio):
            assert is_muted(kit)
            radio.send(TONE, -10)
            assert [gain > 1 for gain in kit.chip.transmit_gains()] == [False, True]
            assert kit.board.pin("VCTRL_2")
        assert is_muted(kit) and not kit.board.pin("VCTRL_2") and not kit.transmitter.playing

    @pytest.mark.parametrize("fault", [hw.DeviceError, KeyboardInterrupt])
    def test_when_a_call_fails(self, kit, fault, monkeypatch):
        def fail(*_):
            raise fault

        with opened(kit.uri) as (_, radio):
            radio.send(TONE, -10)
            monkeypatch.setattr(radio._link, "refill", fail)
            with pytest.raises(fault):
                radio.capture(256)
            assert is_muted(kit) and not radio.sending

    def test_over_a_new_connection_when_the_old_one_is_cut(self, kit):
        with opened(kit.uri) as (_, radio):
            radio.send(TONE, -10)
            for client in [each for server in kit.servers for each in server.clients]:
                client.shutdown(socket.SHUT_RDWR)
            with pytest.raises(hw.DeviceError, match=r"hung up, or is silent$"):
                radio.capture(256)
            assert is_muted(kit)

    @pytest.mark.parametrize(
        ("ending", "status"),
        [("raise SystemExit(7)", 7), ("signal.raise_signal(signal.SIGTERM)", -signal.SIGTERM)],
    )
    def test_when_the_program_ends_with_the_radio_open(self, kit, ending, status):
        script = (
            f"import signal; from hybd import hw; radio = hw.open_radio({kit.uri!r})\n"
            f"radio.tune(10.5e9, 4e6); radio.send([[0.5]] * 64, -10); del radio; {ending}"
        )
        ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
        assert (ended.returncode, ended.stderr) == (status, "") and is_muted(kit)

    def test_leaves_the_signal_handlers_as_they_were(self, kit):
        before = signal.getsignal(signal.SIGTERM)
        with opened(kit.uri) as (_, radio):
            radio.send(TONE, -10)
        assert signal.getsignal(signal.SIGTERM) == before

    @pytest.mark.parametrize("work", [lambda radio: radio.capture(256), hw.Radio.close])
    def test_says_once_that_it_cannot(self, kit, work):
        with opened(kit.uri) as (_, radio):
            radio.send(TONE, -10)
            kit.close()
            with pytest.raises(hw.DeviceError, match="the transmitter may still be on"):
                work(radio)


@needs_libiio
def test_full_scale_is_sent_without_wrapping():
    with EmulatedPluto() as kit, hw.open_radio(kit.uri) as radio:
        radio.tune(1e9, 4e6)
        radio.send([[1 - 1j], [-0.5 + 0.25j]], -40)
        assert kit.transmitter.playing.samples.ravel() == pytest.approx(
            [1 - 1j, -0.5 + 0.25j], 1e-3
        )


@needs_libiio
def test_an_overflow_is_flagged_once(kit):
    with opened(kit.uri) as (_, radio):
        flags = [radio.capture(256, fresh=fresh).overflowed for fresh in (True, False, True)]
    assert flags == [False, True, False]


@needs_libiio
def test_a_server_that_falls_silent_is_an_error_and_libiio_prints_nothing(kit, capfd):
    with opened(kit.uri + "&timeout=1") as (array, radio), kit.servers[0].lock:
        with pytest.raises(hw.DeviceError, match=r"the radio at 127\.0\.0\.1:\d+: .* is silent"):
            radio.capture(256)
        with pytest.raises(hw.DeviceError, match="has stopped answering"):
            radio.set_gain(0)
        array.write(np.ones((8, 2), int))
        with pytest.raises(hw.DeviceError, match=r"the Phaser at .* cannot set phase"):
            array.latch()
    assert capfd.readouterr().err == ""


@needs_libiio
def test_another_kind_of_server_or_of_device_is_named(kit, capfd):
    with ExitStack() as held:
        greet = lambda client: held.enter_context(client).sendall(b"SSH-2.0\n" * 4)  # noqa: E731
        with listening(greet) as place, pytest.raises(hw.DeviceError, match="is not iiod"):
            hw.open_radio(f"pluto://{place}")
    pluto, board = (server.place for server in kit.servers)
    with pytest.raises(hw.DeviceError, match="no device BEAM0; its devices are ad9361-phy"):
        hw.open_array_control(f"phaser://{pluto}?radio={board}")
    assert capfd.readouterr().err == ""


CYCLES = """
import gc, sys, psutil
from hybd import hw

def cycle(number):
    array, radio = hw.open_array_control(sys.argv[1]), hw.open_radio(sys.argv[1])
    radio.tune(10.525e9, 4e6)
    radio.send([[0.5]] * 4096, -60)
    radio.capture(256)
    for device in (array, radio)[:: 1 if number % 2 else -1]:
        device.close()

for count in (20, 200):
    for number in range(count):
        cycle(number)
    gc.collect()
    process = psutil.Process()
    print(process.num_fds(), process.num_threads(), process.memory_info().rss)
"""


@needs_libiio
def test_200_cycles_of_opening_and_closing_neither_crash_nor_leak(kit):
    ended = subprocess.run([sys.executable, "-c", CYCLES, kit.uri], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "")
    files, threads, memory = np.diff(np.loadtxt(ended.stdout.splitlines()), axis=0)[0]
    assert (files, threads) == (0, 0)
    assert memory < 200 * 10_000, "less than any one context or buffer of a cycle"
