"""The two ends of the link: symbols are drawn, and what becomes of them is measured."""

import math
from collections.abc import Iterable

from ....blocks import Merge, RateSink, SymbolSource
from ....blocks.roles import Cast, Role
from ....runtime import GraphError
from ..keys import file_key
from ..stage import Figures, Measure, Stage
from ..wiring import Wiring

# The report explains an EVM that is this far from the SINR.
_NOTED_GAP_DB = 2.0
# It also explains a measured rate of which this share, and this many bit/s/Hz, rest on the fit.
_NOTED_SHARE, _NOTED_RATE = 0.15, 0.3


class Symbols(Stage):
    """The source, and the sink. The signal that the sink reads stays there for a stage above."""

    measures = (
        Measure(
            "sum_rate_measured",
            "rate, measured",
            axis="Measured sum rate (bit/s/Hz)",
            per_user=True,
            headline=True,
        ),
        Measure(
            "sum_rate",
            "rate, formula",
            axis="Sum spectral efficiency (bit/s/Hz)",
            per_user=True,
            headline=True,
        ),
        Measure("active_streams", "streams on", ".3g", "Streams on", per_user=True, headline=True),
        Measure("sinr_db", "SINR, dB", ".1f", "Mean SINR of the streams (dB)", per_user=True),
        Measure("evm", "EVM", ".1%", "Error vector magnitude", per_user=True),
        Measure(
            "ber",
            "BER",
            ".2e",
            "Bit error rate",
            counts=("bit_errors", "bits"),
            per_user=True,
            headline=True,
        ),
        Measure(
            "sum_rate_supported",
            "rate, supported",
            axis="Sum rate that the equalized symbols support (bit/s/Hz)",
        ),
        Measure("bits_per_vector", "bits a vector", ".1f", "Bits in a vector"),
    )

    @property
    def has_formula(self) -> bool:
        return True

    def check(self) -> None:
        payload = self.link.settings.payload
        if payload.output and not payload.file:
            raise GraphError("payload.output needs payload.file, the file to send")
        if key := payload.output and file_key(self.link.settings, payload.output, "payload.output"):
            raise GraphError(f"payload.output would overwrite {key}, {payload.output}")

    def transmit(self, wiring: Wiring) -> None:
        link, settings = self.link, self.link.settings
        if link.is_coded:  # A stage above has made the symbols.
            return
        wiring.in_line(
            "source",
            SymbolSource,
            trains=bool(link.training),
            **link.on_grid,
            users=link.users,
            streams=link.streams,
            modulation=settings.link.modulation,
            frames=settings.run.frames,
            frame_length=link.frame_length,
            file=settings.payload.file,
        ).takes({"link": "loading"}).gives({"reference": "reference"})

    def receive(self, wiring: Wiring) -> None:
        link, settings = self.link, self.link.settings
        payload = settings.payload
        parts, reals = link.parts, 2 / link.occupancy
        wiring.in_line("merge", Merge, into="in{user}", streams=link.users, width=link.streams)
        wiring.tap(
            "sink",
            RateSink,
            **link.on_grid,
            users=link.users,
            streams=link.streams,
            modulation=settings.link.modulation,
            # On a coded link, the file is the BLER sink's to write.
            file=None if link.is_coded else payload.output,
            force=payload.force and not link.is_coded,
            most_bits=reals * link.ms_chains * parts.ms.chains.converter_bits or None,
            most_sum_bits=reals * link.bs_chains * parts.bs.chains.converter_bits or None,
        ).takes({"reference": "reference", "link": "loading"})

    def heading(self, cast: Cast) -> dict[str, str]:
        if self.link.is_coded:
            return {}
        return {"modulation": getattr(cast.first(Role.SINK), "modulation", "")}

    def review(self, figures: Figures) -> Iterable[str]:
        if self.link.is_coded:
            return
        measured, formula = figures.get("sum_rate_measured"), figures.get("sum_rate")
        if self.link.settings.payload.file and measured and formula and measured > 1.1 * formula:
            yield (
                "the measured rate is too high to believe: it assumes random symbols, and the "
                "bytes of payload.file are regular or few; measure the rate without a payload"
            )
        keys, bits = self.link.settings.link, figures.get("bits")
        if keys.modulation != "adaptive" or not bits:
            return
        allowed = keys.target_ber * bits
        if figures["bit_errors"] > allowed + 3 * math.sqrt(allowed) + 1:  # beyond chance
            yield (
                f"adaptive modulation missed link.target_ber = {keys.target_ber:g}: the BER is "
                f"{figures['ber']:.2g}, because the link is worse than the BS knows; "
                "a lower target leaves a margin"
            )

    @staticmethod
    def report(figures: Figures) -> Iterable[str]:
        if not figures["users"]:
            return
        if figures["bits"]:
            yield (
                f"A vector delivers {figures['bits_per_vector']:.1f} bits, wrong ones included. "
                "The rates are what an ideal code could carry, whatever the modulation."
            )
        yield from _explain_evm(figures)
        yield from _explain_rate(figures)


def _explain_evm(figures: Figures) -> Iterable[str]:
    """A line on the row whose SINR and EVM are furthest apart, if they seem to disagree."""
    rows = [(name, row) for name, row in _rows(figures) if row.get("evm")]
    gaps = [abs(row["sinr_db"] + 20 * math.log10(row["evm"])) for _, row in rows]
    if max(gaps, default=0) > _NOTED_GAP_DB:
        name, row = rows[gaps.index(max(gaps))]
        yield (
            "SINR is a mean in dB, while EVM and BER are ruled by the weakest streams, subcarriers "
            f"and epochs. For {name}, an EVM of {row['evm']:.1%} amounts to "
            f"{-20 * math.log10(row['evm']):z.1f} dB, and the SINR is {row['sinr_db']:z.1f} dB."
        )


def _explain_rate(figures: Figures) -> Iterable[str]:
    """A line on the first row whose measured rate is far more than its SINR and BER suggest."""
    for name, row in _rows(figures):
        measured, supported = row.get("sum_rate_measured"), row.get("sum_rate_supported", 0)
        if measured and measured - supported > max(_NOTED_SHARE * measured, _NOTED_RATE):
            yield (
                "The measured rate allows for a receiver that corrects gain and phase, and decodes "
                "a user's streams together. SINR, EVM and BER take the symbols as they are: for "
                f"{name}, those support {supported:.2f} of the {measured:.2f} bit/s/Hz."
            )
            return


def _rows(figures: Figures) -> list[tuple[str, Figures]]:
    users = [(f"user {number}", user) for number, user in enumerate(figures["users"])]
    return users if len(users) == 1 else [("all users", figures), *users]
