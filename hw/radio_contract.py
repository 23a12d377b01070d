"""The tests that a radio must pass, alone and behind an array. Import them from ``contract``."""

from collections.abc import Iterator

import numpy as np
import pytest
from numpy.typing import NDArray

from .calibrating.sounding import sound
from .devices.interfaces import ArrayControl, Codes, DeviceError
from .devices.radio import Radio
from .drivers import open_array_control, open_radio

_VECTORS = 4096


class _WithRadio:
    uri = ""
    carrier_hz, sample_rate_hz = 2.4e9, 4e6

    @pytest.fixture
    def testbed(self) -> str:
        return self.uri

    @pytest.fixture
    def radio(self, testbed: str) -> Iterator[Radio]:
        with open_radio(testbed) as opened:
            opened.tune(self.carrier_hz, self.sample_rate_hz)
            yield opened


class RadioContract(_WithRadio):
    """For a radio that hears nothing but noise, and itself while it sends."""

    receive_channels = 1
    #: A receive gain at which the noise is a few steps of the converter, or more.
    gain_db = 40.0
    #: The tests that transmit run only with this gain set. The radio must then hear itself on its
    #: first channel, 10 dB or more above the noise, and clip at its highest receive gain.
    send_gain_db: float | None = None
    #: Whether a second owner is refused.
    exclusive = True

    def test_opens_as_described_and_muted(self, radio: Radio) -> None:
        channels = radio.capabilities.receive_channels
        assert channels == self.receive_channels, f"it has receive_channels = {channels}"
        assert radio.capabilities.serial, "a calibration table needs a serial to tell parts apart"
        assert not radio.sending, "it opens muted"
        assert radio.carrier_hz == pytest.approx(self.carrier_hz, abs=100), "_tune returns it"
        assert radio.sample_rate_hz == pytest.approx(self.sample_rate_hz, abs=10), (
            "_tune returns it"
        )

    def test_settings_out_of_range_are_refused_and_change_nothing(self, radio: Radio) -> None:
        part, before = radio.capabilities, (radio.carrier_hz, radio.sample_rate_hz)
        with pytest.raises(ValueError, match="carrier_hz"):
            radio.tune(2 * part.carrier_hz[1], self.sample_rate_hz)
        with pytest.raises(ValueError, match="sample_rate_hz"):
            radio.tune(self.carrier_hz, 2 * part.sample_rate_hz[1])
        for gain_db in (part.receive_gain_db[1] + 1, np.nan):
            with pytest.raises(ValueError, match="gain_db"):
                radio.set_gain(gain_db)
        for vectors in (0, part.most_vectors + 1):
            with pytest.raises(ValueError, match="vectors"):
                radio.capture(vectors)
        assert (radio.carrier_hz, radio.sample_rate_hz) == before

    def test_captures_of_any_length(self, radio: Radio) -> None:
        radio.set_gain(self.gain_db)
        for vectors, fresh in ((1024, True), (1024, False), (4000, False), (256, True)):
            capture = radio.capture(vectors, fresh=fresh)
            shape = capture.samples.shape
            assert shape == (vectors, self.receive_channels), f"the samples have shape {shape}"
            assert capture.samples.dtype == np.complex64, "samples are complex64"
            assert capture.samples.std(axis=0).all(), "a channel has no noise; raise gain_db"
            assert not capture.clipped, "it clips; lower gain_db"

    def test_the_gain_is_manual_and_holds_at_once(self, radio: Radio) -> None:
        radio.set_gain(self.gain_db)
        before = radio.capture(_VECTORS).samples.var(axis=0)
        radio.set_gain(self.gain_db + 12)
        assert radio.gain_db == pytest.approx(self.gain_db + 12, abs=1), "_set_gain returns it"
        after = radio.capture(_VECTORS).samples.var(axis=0)
        rise_db = 10 * np.log10(after / before)
        assert rise_db == pytest.approx(12, abs=4), f"12 dB more gain gave {rise_db} dB"

    def test_a_tone_comes_back_on_its_own_side_of_the_carrier(self, radio: Radio) -> None:
        self._send_tone(radio)
        spectrum = np.abs(np.fft.fft(radio.capture(_VECTORS).samples[:, 0]))
        assert spectrum.argmax() == pytest.approx(_VECTORS / 8, abs=2), "the tone is elsewhere"

    def test_clipping_is_flagged_and_never_wraps(self, radio: Radio) -> None:
        self._send_tone(radio)
        radio.set_gain(radio.capabilities.receive_gain_db[1])
        capture = radio.capture(_VECTORS)
        assert capture.clipped, "a strong tone at the highest gain is not flagged as clipped"
        assert np.abs(capture.samples.view(np.float32)).max() <= 1, "the full scale is 1"
        assert _tone_share(radio) > 0.7, "the samples wrap round"

    def test_a_waveform_beyond_full_scale_is_refused(self, radio: Radio) -> None:
        if not (width := radio.capabilities.transmit_channels):
            pytest.skip("it only receives")
        for bad in (1.01, np.nan):
            with pytest.raises(ValueError, match="full scale"):
                radio.send(np.full((64, width), bad), radio.capabilities.transmit_gain_db[0])
        assert not radio.sending

    def test_muting_and_tuning_silence_it(self, radio: Radio) -> None:
        for silence in (radio.mute, lambda: radio.tune(self.carrier_hz, self.sample_rate_hz)):
            self._send_tone(radio)
            assert radio.sending and _tone_share(radio) > 0.7, "the tone is not heard"
            silence()
            assert not radio.sending and _tone_share(radio) < 0.01, "the tone is still heard"

    def test_a_closed_radio_refuses_work(self, radio: Radio) -> None:
        radio.close()
        radio.close()
        for work in (radio.mute, lambda: radio.capture(256), lambda: radio.set_gain(self.gain_db)):
            with pytest.raises(DeviceError):
                work()

    def test_one_owner_at_a_time(self, testbed: str, radio: Radio) -> None:
        if self.exclusive:
            with pytest.raises(DeviceError):
                open_radio(testbed)
        radio.close()
        open_radio(testbed).close()

    def _send_tone(self, radio: Radio) -> None:
        if self.send_gain_db is None:
            pytest.skip("it transmits only with send_gain_db set")
        tone = np.zeros((1024, radio.capabilities.transmit_channels), np.complex64)
        tone[:, 0] = np.exp(2j * np.pi * np.arange(1024) / 8)
        radio.set_gain(self.gain_db)
        radio.send(tone, self.send_gain_db)


class BeaconContract(_WithRadio):
    """For an array before a radio, with a steady beacon that is well above the noise."""

    #: Where the beacon stands, and how nearly the array must find it without calibration.
    beacon_deg, accuracy_deg = 20.0, 5.0

    @pytest.fixture
    def array(self, testbed: str) -> Iterator[ArrayControl]:
        with open_array_control(testbed) as opened:
            yield opened

    def test_finds_the_beacon(self, array: ArrayControl, radio: Radio) -> None:
        arrival_deg, fit = sound(array, radio, _VECTORS).arrival()
        assert abs(arrival_deg - self.beacon_deg) <= self.accuracy_deg, f"it is at {arrival_deg}°"
        assert fit > 0.7, f"a plane wave explains {fit:.0%} of the channel"

    def test_a_capture_has_the_codes_of_the_last_latch(
        self, array: ArrayControl, radio: Radio
    ) -> None:
        steered = sound(array, radio, _VECTORS).codes
        strong = _powers(radio)
        for chain in range(array.capabilities.chains):
            array.write(_nulled(array, steered, chain))
            assert _powers(radio) == pytest.approx(strong, rel=0.3), "a write waits for the latch"
            array.latch()
            weakened = _powers(radio) < 0.25 * strong
            assert np.flatnonzero(weakened).tolist() == [chain], "this chain alone is turned away"
            array.write(steered)
            array.latch()


def _nulled(array: ArrayControl, codes: Codes, chain: int) -> Codes:
    """With every other antenna of one chain turned half-way round."""
    states, turned = array.capabilities.states, codes.copy()
    turned[::2, chain] = (turned[::2, chain] + states // 2) % states
    return turned


def _powers(radio: Radio) -> NDArray[np.float32]:
    return np.asarray(radio.capture(_VECTORS).samples.var(axis=0))


def _tone_share(radio: Radio) -> float:
    power = np.abs(np.fft.fft(radio.capture(_VECTORS).samples[:, 0])) ** 2
    return float(power[_VECTORS // 8 - 2 : _VECTORS // 8 + 3].sum() / power.sum())
