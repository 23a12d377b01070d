"""The emulated kit has the real one's traps, as a client that skips the driver finds."""

import socket

import numpy as np
import pytest
from kits import CARRIER_HZ, SAMPLE_RATE_HZ, needs_libiio, opened

from hybd import hw
from hybd.hw.calibrating.beacon import BURST
from hybd.hw.iio.address import Place
from hybd.hw.iio.connection import Channel, Connection
from hybd.hw.kit import Beacon, EmulatedPhaser
from hybd.phy.sync import find_bursts

pytestmark = needs_libiio

ADC = "cf-ad9361-lpc"


class Raw:
    """Both contexts of a kit that the driver has set up, facing broadside, and left."""

    def __init__(self, kit):
        with opened(kit.uri) as (_, radio):
            radio.set_gain(35)
        self.kit = kit
        self.pluto, self.board = (Connection(Place(s.place, ""), "it", 60) for s in kit.servers)

    def open(self, vectors=1024):
        self.pluto.open_buffer(self.pluto.channels(ADC, output=False), vectors)

    def read(self):
        counts = np.frombuffer(self.pluto.refill(ADC), "<i2").reshape(-1, 4)
        return counts.astype(np.float32).view(np.complex64)

    def loud(self):
        return (self.read().std(axis=0) > 100).tolist()

    def turn_away(self, chip):
        for number in (0, 1):
            self.board.write(Channel(chip, f"voltage{number}"), "phase", 180)


@pytest.fixture
def raw():
    with EmulatedPhaser(Beacon(0, 40, "tone", offset_hz=SAMPLE_RATE_HZ / 8)) as kit:
        raw = Raw(kit)
        yield raw
        raw.pluto.close()
        raw.board.close()


def test_each_chip_has_its_own_latch_and_beam0_feeds_channel_0(raw):
    raw.turn_away("BEAM0")
    raw.turn_away("BEAM1")
    assert raw.board.read(Channel("BEAM1", "voltage0"), "phase") == "180.000000"
    for chip, loud in ((None, [True, True]), ("BEAM0", [False, True]), ("BEAM1", [False, False])):
        if chip:
            raw.board.write(chip, "rx_load_spi", 1)
        raw.open()
        assert raw.loud() == loud


def test_four_buffers_are_stale_after_a_latch(raw):
    raw.open()
    raw.read()
    raw.turn_away("BEAM0")
    raw.board.write("BEAM0", "rx_load_spi", 1)
    assert [raw.loud()[0] for _ in range(6)] == [True] * 4 + [False] * 2


def test_the_spectrum_is_inverted_and_the_beacon_is_off_its_carrier(raw):
    raw.open()
    assert np.abs(np.fft.fft(raw.read()[:, 0])).argmax() == 1024 - 128


def test_each_capture_has_a_start_and_a_phase_of_its_own(raw):
    raw.kit.board.beacon = Beacon(0, 40, offset_hz=0)
    raw.open(2 * BURST.length)
    bursts = [find_bursts(raw.read().conj(), BURST)[0] for _ in range(8)]
    assert np.std([burst.start for burst in bursts]) > BURST.length / 8
    assert np.std([burst.start % 1 for burst in bursts]) > 0.1
    assert abs(np.mean([np.sign(burst.gains[0]) for burst in bursts])) < 0.7
    between = [burst.gains[0] / burst.gains[1] for burst in bursts]
    assert np.std(between) < 0.01


def test_samples_clip_at_twelve_bits(raw):
    raw.pluto.write(Channel("ad9361-phy", "voltage0"), "hardwaregain", 71)
    raw.open()
    parts = raw.read()[:, 0].real
    assert (parts.min(), parts.max()) == (-2048, 2047)


def test_a_gain_is_lost_under_agc_and_refused_out_of_range(raw):
    receiver = Channel("ad9361-phy", "voltage0")
    with pytest.raises(hw.DeviceError, match="Invalid argument"):
        raw.pluto.write(receiver, "hardwaregain", 72)
    raw.pluto.write(receiver, "gain_control_mode", "slow_attack")
    raw.pluto.write(receiver, "hardwaregain", 10)
    assert raw.pluto.read(receiver, "hardwaregain") == "35.000000 dB"


def test_nothing_is_heard_from_the_beam_memory_or_off_the_carrier(raw):
    raw.board.write("BEAM1", "beam_mem_enable", 1)
    raw.open()
    assert raw.loud() == [True, False]
    raw.board.write(Channel("adf4159", "altvoltage0", True), "frequency", int(CARRIER_HZ / 4))
    raw.open()
    assert raw.loud() == [False, False]


def test_a_mistaken_command_is_refused_and_the_session_goes_on(raw):
    server = raw.kit.servers[0]
    assert server.server_address[0] == "127.0.0.1"
    with socket.create_connection(server.server_address) as client, client.makefile("rwb", 0) as io:
        for command, reply in (
            (b"HELLO", b"-22"),
            (b"READ nothing name", b"-19"),
            (b"READ ad9361-phy nothing", b"-2"),
            (b"READBUF cf-ad9361-lpc 8", b"-9"),
            (b"OPEN cf-ad9361-lpc 99999999999 0000000f", b"-12"),
            (b"OPEN cf-ad9361-lpc many 0000000f", b"-22"),
            (b"TIMEOUT 100", b"0"),
        ):
            io.write(command + b"\r\n")
            assert io.readline().strip() == reply
