"""The discrete Fourier transform along time."""

from typing import Literal

import numpy as np

from ...phy.scipy_parts import scipy_part
from ...runtime import Block, Stream, param
from ...runtime.stream.frames import Array


class Fft(Block, name="fft", batches=True):
    """Transforms each group of ``size`` vectors, column by column, into as many bins."""

    size: int = param("The length of the transform.", unit="vectors", ge=1, le=1 << 22)
    inverse: bool = param("Compute the inverse transform, from bins to samples.", default=False)
    window: Literal["rectangular", "hann", "hamming", "blackman", "blackmanharris", "flattop"] = (
        param(
            "The window that weights the samples before a forward transform.", default="rectangular"
        )
    )
    shift: bool = param(
        "Order the bins from the lowest frequency to the highest, rather than from 0 Hz.",
        default=False,
    )
    norm: Literal["backward", "ortho", "forward"] = param(
        'Which direction divides by the size, as in NumPy. "ortho" keeps the power.',
        default="backward",
    )

    replayable = True
    inputs = (Stream("in", multiple="size"),)
    outputs = (Stream("out", ratio=1),)

    def check(self) -> None:
        if self.inverse and self.window != "rectangular":
            raise ValueError(f'window = "{self.window}" is for a forward transform only')

    def bytes_held(self, vectors: int, width: int) -> int:
        return 16 * vectors * width + 32 * self.size

    def start(self) -> None:
        self._window = None
        if self.window != "rectangular":
            get_window = scipy_part("signal").get_window
            self._window = get_window(self.window, self.size).astype(np.float32)[:, None]

    def work(self, x: Array) -> Array:
        fft = scipy_part("fft")
        groups = x.reshape(-1, self.size, x.shape[1])
        if self.inverse:
            bins = fft.ifftshift(groups, axes=1) if self.shift else groups
            out = fft.ifft(bins, axis=1, norm=self.norm)
        else:
            weighted = groups if self._window is None else groups * self._window
            bins = fft.fft(weighted, axis=1, norm=self.norm)
            out = fft.fftshift(bins, axes=1) if self.shift else bins
        return np.reshape(out, x.shape)
