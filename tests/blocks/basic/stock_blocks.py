"""Runs GNU Radio's blocks on the .cfile named, and writes each one's output beside it."""

import sys
from pathlib import Path

from gnuradio import analog, blocks, fft, filter, gr
from gnuradio.filter import firdes

RATE, SIZE = 1e6, gr.sizeof_gr_complex
TAPS = [0.1, -0.2, 0.7, 0.4, 0.05, -0.3, 0.2]
source, top = Path(sys.argv[1]), gr.top_block()
x = blocks.file_source(SIZE, str(source), False)


def keep(name, *chain):
    size = chain[-1].output_signature().sizeof_stream_item(0)
    top.connect(*chain, blocks.file_sink(size, str(source.with_name(name))))


def tone():
    return analog.sig_source_c(RATE, analog.GR_COS_WAVE, 123e3, 0.5), blocks.head(SIZE, 4096)


def with_tone(block):
    top.connect(*tone(), (block, 1))
    return block


pulse = firdes.root_raised_cosine(4, 4, 1, 0.35, 65)
keep("tone", *tone())
keep("noise", analog.noise_source_c(analog.GR_GAUSSIAN, 0.1, 1), blocks.head(SIZE, 40_960))
keep("add", x, with_tone(blocks.add_cc()))
keep("multiply", x, with_tone(blocks.multiply_cc()))
keep("matrix", x, with_tone(blocks.multiply_matrix_cc([[2, 1j]])))
keep("gain", x, blocks.multiply_const_cc(1 - 2j))
keep("delay", x, blocks.delay(SIZE, 9))
keep("shift", x, blocks.rotator_cc(-2 * 3.141592653589793 * 77e3 / RATE))
keep("fir", x, filter.fir_filter_ccf(4, TAPS))
keep("complex_fir", x, filter.fir_filter_ccc(1, [1, 2j, 3 - 1j]))
designed = firdes.low_pass(1, RATE, 100e3, 20e3, fft.window.WIN_KAISER, 5.65)
keep("lowpass", blocks.vector_source_c([1] + [0] * 999), filter.fir_filter_ccf(1, designed))
keep("resampler", x, filter.rational_resampler_ccf(3, 2, TAPS))
keep("shaper", x, filter.interp_fir_filter_ccf(4, pulse))
keep("matched", x, filter.fir_filter_ccf(4, [tap / 4 for tap in pulse]))
keep("fft", x, blocks.stream_to_vector(SIZE, 64), fft.fft_vcc(64, True, [], True))
keep("agc", *tone(), analog.agc_cc(0.01, 2.0, 1.0))
keep("ci16_le", x, blocks.complex_to_interleaved_short(False, 32768 / 4))
keep("ci8", x, blocks.complex_to_interleaved_char(False, 128 / 4))
top.run()
