"""The air between the antennas, on any waveform: delays, motion, and OFDM's ICI."""

import numpy as np
import pytest
from batch_sizes import fix_batches
from scipy import integrate, signal, special

from hybd import blocks, mimo, phy
from hybd.mimo.channels import registry
from hybd.mimo.subspace import Subspace
from hybd.runtime import Graph, RunError

RATE = 23.04e6
ONE = {"users": 1, "bs_antennas": 1, "ms_antennas": 1}
MANY = ONE | {"users": 250}
QUIET = {"snr_db": 150}


def across(samples, source, medium, *, frame=1000, per_epoch=2, before=None, after=None):
    """What the MSs hear of these samples, side by side, and the medium's result."""
    graph = Graph(seed=1, frames_per_epoch=per_epoch)
    sending = [blocks.ArraySource(data=samples, frame_length=frame), before]
    graph.connect(*filter(None, sending), graph.add("medium", medium))
    merge = graph.add("merge", blocks.Merge(streams=medium.users, width=1))
    for user in range(medium.users):
        graph.connect(f"medium.ms{user}", f"merge.in{user}")
    graph.connect(*filter(None, [merge, after]), graph.add("heard", blocks.ArraySink()))
    graph.connect(graph.add("channel", source), "medium.channel")
    results = graph.run().results
    return results["heard"], results.get("medium")


@pytest.fixture
def taps(monkeypatch):
    """Makes the model "taps" of these gains, delays in samples, and Doppler shifts."""
    monkeypatch.setattr(registry.REGISTRY, "own", {})

    def make(gains, delays, shifts=None):
        gains, delays = np.reshape(gains, (1, -1, 1, 1)).astype(complex), np.array([delays]) / RATE
        shifts = shifts and np.reshape(shifts, gains.shape)
        mimo.register_channel("taps")(lambda rng, speed_kmh: mimo.TapChannel(gains, delays, shifts))
        return {"model": "taps", "delays": True, **ONE}

    return make


def tones(times):
    """A waveform that fills most of the band, at any times in samples."""
    rng = np.random.default_rng(0)
    turns = np.outer(times, rng.uniform(-0.38, 0.38, 50)) + rng.random(50)
    return np.exp(2j * np.pi * turns).mean(axis=1)


def error_db(got, wanted):
    return 10 * np.log10(np.mean(abs(got - wanted) ** 2) / np.mean(abs(wanted) ** 2))


@pytest.mark.parametrize("keep", [False, True])
def test_any_waveform_gets_each_paths_delay_and_doppler_shift_with_no_jump(taps, keep):
    gains, delays, shifts = [1, 0.5j, -0.3], np.array([1500.3, 1503.75, 1561]), [900, -2500, 4000]
    times = np.arange(8000)
    moving = {"speed_kmh": 100, "duration_s": 2000 / RATE, "sample_rate_hz": RATE}
    source = blocks.ChannelSource(**taps(gains, delays, shifts), **moving)
    medium = blocks.ChannelEmulator(**ONE, sample_rate_hz=RATE, keep_delay=keep, **QUIET)
    heard, result = across(tones(times), source, medium)
    late = delays - (0 if keep else delays[0]) + result["latency_samples"]
    # A path's phase is that of the moment at which its samples cross the channel.
    crossing = (times - keep * int(delays[0])) / RATE
    paths = zip(gains, late, shifts, strict=True)
    wanted = sum(g * np.exp(2j * np.pi * f * crossing) * tones(times - d) for g, d, f in paths)
    assert error_db(heard[1700:, 0], wanted[1700:]) < -55
    assert abs(heard[1700:, 0] - wanted[1700:]).max() < 0.005 * abs(wanted).max()
    assert not keep or abs(heard[:1490]).max() < 1e-5


def test_a_flat_rayleigh_channel_has_jakes_correlation_within_and_across_epochs():
    sizes, cycles = MANY, 0.7
    source = blocks.ChannelSource(
        **sizes, model="rayleigh", doppler=cycles, duration_s=500 / RATE, large_scale=(1, 1)
    )
    medium = blocks.ChannelEmulator(**sizes, sample_rate_hz=RATE, **QUIET)
    h, _ = across(np.ones(3000, complex), source, medium, frame=250)
    for lag in 40, 200, 450, 800:
        correlation = np.mean(h[lag:] * h[:-lag].conj()).real / np.mean(abs(h) ** 2)
        assert correlation == pytest.approx(special.j0(2 * np.pi * cycles * lag / 500), abs=0.04)
    steps = np.linalg.norm(np.diff(h, axis=0), axis=1)
    assert steps.max() < 1.2 * np.median(steps)


@pytest.mark.parametrize("speed_kmh", [100, 300, 900])
def test_the_ici_is_that_of_the_closed_form_for_a_jakes_spectrum(speed_kmh):
    ofdm, sizes = {"resource_blocks": 16, "long_prefix": True}, MANY
    grid = phy.ResourceGrid(**ofdm)
    sent = np.random.default_rng(0).choice([1, 1j, -1, -1j], (28, grid.subcarriers, 1))
    source = blocks.ChannelSource(
        **sizes, model="rayleigh", clusters=1, ofdm=ofdm, speed_kmh=speed_kmh, carrier_ghz=28
    )
    heard, _ = across(
        sent.ravel(),
        source,
        blocks.ChannelEmulator(**sizes, ofdm=ofdm, snr_db=70),
        frame=grid.slot_elements,
        per_epoch=1,
        before=blocks.OfdmModulator(ofdm=ofdm),
        after=blocks.OfdmDemodulator(ofdm=ofdm),
    )
    # The channel is flat, but for the slope of the delay at which the MS has timed itself.
    gains = heard.reshape(28, grid.subcarriers, -1) / sent
    slopes = np.fft.fft(np.eye(grid.size)[: grid.prefix_samples])[:, : grid.subcarriers]
    slope = slopes[np.argmax(np.linalg.norm(slopes.conj() @ gains, axis=(0, 2)))]
    gains = gains / slope[:, None]
    share = np.mean(np.var(gains, axis=1)) / np.mean(abs(gains) ** 2)

    cycles = speed_kmh / 3.6 * 28e9 / 299_792_458 / grid.spacing_hz
    kept = 2 * integrate.quad(lambda x: (1 - x) * special.j0(2 * np.pi * cycles * x), 0, 1)[0]
    assert 10 * np.log10(share) == pytest.approx(10 * np.log10(1 - kept), abs=0.4)


@pytest.mark.parametrize("spacing_khz", [15, 30, 120, 960])
def test_slots_last_as_long_as_nrs(spacing_khz):
    grid = phy.ResourceGrid(24, spacing_khz, long_prefix=True)
    slots = spacing_khz // 15
    sent = np.random.default_rng(0).choice([1, 1j, -1], (slots * grid.slot_elements, 1))
    samples = phy.ofdm.waveform.to_samples(grid, sent.astype(np.complex64), 0)
    assert len(samples) == round(1e-3 * grid.sample_rate_hz)
    # TS 38.211, 5.3.1: symbols 0 and 7·2^μ of a subframe have 16κ more, which is 16/30.72 µs.
    longer = np.flatnonzero(np.resize(grid.symbol_lengths, 14 * slots) > grid.symbol_samples)
    assert list(longer) == [0, 7 * slots]
    assert np.allclose(phy.ofdm.waveform.to_elements(grid, samples, 0), sent, atol=1e-4)


def test_a_window_lowers_the_leakage_and_leaves_the_symbols_as_they_were():
    leakage = {}
    for window in 0, 8:
        ofdm = {"resource_blocks": 16, "oversampling": 4, "window": window, "long_prefix": True}
        grid = phy.ResourceGrid(**ofdm)
        sent = np.random.default_rng(0).choice([1, 1j, -1, -1j], 8 * grid.slot_elements)
        graph = Graph()
        source = graph.add("send", blocks.ArraySource(data=sent, frame_length=5 * grid.subcarriers))
        ifft = graph.add("ifft", blocks.OfdmModulator(ofdm=ofdm))
        fft = graph.add("fft", blocks.OfdmDemodulator(ofdm=ofdm))
        graph.connect(source, ifft, fft, graph.add("back", blocks.ArraySink()))
        graph.connect(ifft, graph.add("air", blocks.ArraySink()))
        results = graph.run().results
        assert np.allclose(results["back"][:, 0], sent, atol=1e-4)
        hz, power = signal.welch(
            results["air"][:, 0], grid.sample_rate_hz, nperseg=4096, return_onesided=False
        )
        band = hz / grid.bandwidth_hz
        beside = power[abs(band - 1 / 0.95) < 0.5].sum() / power[abs(band) < 0.5].sum()
        leakage[window] = 10 * np.log10(beside)
    assert leakage[8] < leakage[0] - 6


def test_a_doppler_shift_beyond_the_limit_is_refused(taps):
    moving = {"speed_kmh": 100, "duration_s": 2000 / RATE}
    source = blocks.ChannelSource(**taps([1, 1], [0, 3], [0, 0.05 * RATE]), **moving)
    with pytest.raises(RunError, match="2% of the sample rate"):
        across(tones(np.arange(2000)), source, blocks.ChannelEmulator(**ONE, sample_rate_hz=RATE))


@pytest.mark.parametrize("leak", [0, 1e-4])
def test_long_frames_in_a_few_beams_are_heard_as_short_ones_are(leak):
    """Long frames are filtered at their beams, and short ones at the antennas."""
    rng, sizes = np.random.default_rng(1), {"users": 2, "bs_antennas": 64, "ms_antennas": 1}

    def noise(*shape):
        return rng.standard_normal((*shape, 2), "f").view("F")[..., 0]

    samples = np.vstack([noise(vectors, 3) @ noise(3, 64) for vectors in (6000, 6000)])
    samples[4001:4003] += leak * 50 * noise(2, 64)
    moving = {"speed_kmh": 30, "duration_s": 12000 / RATE, "sample_rate_hz": RATE}
    long, short = (
        across(
            samples,
            blocks.ChannelSource(model="cdl-c", delays=True, **moving, **sizes),
            blocks.ChannelEmulator(sample_rate_hz=RATE, **QUIET, **sizes),
            frame=frame,
            per_epoch=12000 // frame,
        )[0]
        for frame in (3000, 1000)
    )
    assert error_db(long, short) < -105


@pytest.mark.parametrize("size", [1, 5])
def test_a_flat_channel_is_exact_whether_or_not_a_frame_lies_in_a_few_beams(size, monkeypatch):
    fix_batches(monkeypatch, size)
    rng, sizes = np.random.default_rng(2), {"users": 128, "bs_antennas": 256, "ms_antennas": 1}
    found, around = [], Subspace.around
    monkeypatch.setattr(
        Subspace, "around", lambda *given: found.append(around(*given)) or found[-1]
    )

    def noise(*shape):
        return rng.standard_normal((*shape, 2), "f").view("F")[..., 0]

    # Two frames an epoch: the beams change within the second, and a stray sample is in the third.
    runs = [(2048, 16), (1024, 3), (1024, 30), (2048, 8), (1024 + 100, 16)]
    samples = np.vstack([noise(vectors, beams) @ noise(beams, 256) for vectors, beams in runs])
    samples[5 * 1024 + 7, 9] += 0.1
    source = blocks.ChannelSource(model="rayleigh", **sizes)
    heard, _ = across(samples, source, blocks.ChannelEmulator(**QUIET, **sizes), frame=1024)
    for epoch, start in enumerate(range(0, len(samples), 2048)):
        rows = slice(start, start + 2048)
        wanted = samples[rows] @ source.draw(1, epoch).matrix[:, 0].T
        assert abs(heard[rows] - wanted).max() < 1e-5 * np.sqrt(np.mean(abs(wanted) ** 2))
    assert [each.beams.shape[1] for each in found] == [16, 3, 30, 8, 8]


def test_a_subclass_may_change_the_samples_of_a_large_frame_before_the_channel():
    class Doubled(blocks.ChannelEmulator, name="test_doubled_medium"):
        def work(self, x):
            return super().work(2 * x)

    sizes = {"users": 128, "bs_antennas": 256, "ms_antennas": 1}
    samples = np.outer(tones(np.arange(1024)), tones(np.arange(256)))
    plain, doubled = (
        across(samples, blocks.ChannelSource(**sizes), kind(**QUIET, **sizes), frame=1024)[0]
        for kind in (blocks.ChannelEmulator, Doubled)
    )
    assert error_db(doubled, 2 * plain) < -100
