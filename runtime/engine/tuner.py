"""Passes a stream's sample rate and carrier through one block."""

import math
from collections.abc import Callable, Sequence

from ..authoring.block import Block
from ..authoring.ports import RATIO_CURE, Port, arriving_tuning, input_rates
from ..stream.frames import CARRIER_TAG, RATE_TAG, Tag, Tuning
from .ledger import Marks

_FIELDS = {RATE_TAG: "sample_rate", CARRIER_TAG: "carrier"}


class Tuner:
    """Keeps the block's ``formats`` current. ``send`` tells an output's edges what is news."""

    def __init__(
        self,
        block: Block,
        ports: Sequence[Port],
        send: Callable[[str, Tuning], None],
        warn: Callable[[str], None],
    ) -> None:
        self._block, self._ports, self._send, self._warn = block, ports, send, warn
        streams = [port for port in ports if port.is_stream]
        in_step = [port for port in streams if port.is_input and not port.is_on_demand]
        self._inputs = [port.name for port in in_step if port.name in block.formats]
        self._has_ratios = any(port.ratio for port in in_step)
        self._outputs = {port.name: port for port in streams if not port.is_input}
        self._told: dict[str, Tuning] = {}
        self._without_rate: set[str] = set()

    def hear(self, port: str, tuning: Tuning) -> None:
        self._block.formats[port] = self._block.formats[port].tuned(tuning)

    def announce(self) -> None:
        formats = self._block.formats
        rates = sorted(set(input_rates(self._ports, formats)))
        if len(rates) > 1 and rates[-1] > rates[0] * (1 + 1e-12):
            given = sorted({rate for port in self._inputs if (rate := formats[port].sample_rate)})
            how = "at other ratios" if self._has_ratios else "vector by vector"
            self._warn(
                f"its inputs have sample rates of {' and '.join(f'{r:g}' for r in given)}, but are "
                f"taken {how}; {RATIO_CURE}"
            )
        arriving = arriving_tuning(self._ports, formats)
        for name, port in self._outputs.items():
            lost = name in self._without_rate
            tuning = port.tuning(Tuning(None, arriving.carrier) if lost else arriving)
            if tuning != self._told.get(name):
                formats[name] = formats[name].tuned(tuning)
                self._told[name] = tuning
                self._send(name, tuning)

    def withdraw_rate(self, port: str) -> None:
        """The output does not have the number of vectors that its sample rate rested on."""
        if port not in self._without_rate:
            before = self._told[port].sample_rate
            self._without_rate.add(port)
            self.announce()
            if before and not (self._told[port].sample_rate or self._outputs[port].stream.per_call):
                self._warn(
                    "it changes the number of vectors, so the sample rate after it is unknown; "
                    f'declare by how much, as Stream("{port}", ratio=…)'
                )

    def retuned(self, port: str, marks: Marks) -> Marks:
        """The input's marks, with tags that tell a rate or a carrier made true of this output."""
        formats, first, tags = self._block.formats, self._inputs[0], []
        original = formats[first]
        for at, key, value in marks.tags:
            if key in _FIELDS and isinstance(value, int | float) and 0 < value < math.inf:
                self.hear(first, arriving := original.tuning._replace(**{_FIELDS[key]: value}))
                value = getattr(self._outputs[port].tuning(arriving), _FIELDS[key])
                formats[first] = original
            tags.append(Tag(at, key, value))
        return marks._replace(tags=tags)
