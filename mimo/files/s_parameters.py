"""The channel among the ports of a network analyser's measurement."""

import re
from dataclasses import replace

from ...formats.arrays import Variable

_RANGE = r"\s*(\d+)\s*(?::\s*(\d+)\s*)?"
_PORTS = re.compile(rf"S\({_RANGE},{_RANGE}\)", re.IGNORECASE)


def between_ports(scattering: Variable, name: str | None) -> Variable:
    """The part of S, ``(frequencies, ports, ports)``, that a name like ``S(5:6,1:4)`` picks."""
    frequencies, ports, _ = scattering.shape
    if name == "S":
        return scattering
    if match := _PORTS.fullmatch(name or ""):
        ms, bs = (range(int(match[i]), int(match[i + 1] or match[i]) + 1) for i in (1, 3))
        if ms and bs and min(ms[0], bs[0]) >= 1 and max(ms[-1], bs[-1]) <= ports:
            if shared := set(ms) & set(bs):
                raise ValueError(f"channel.variable = {name!r} has port {min(shared)} at both ends")
            part = slice(None), slice(ms[0] - 1, ms[-1]), slice(bs[0] - 1, bs[-1])
            shape = frequencies, len(ms), len(bs)
            return replace(
                scattering, name=match[0], shape=shape, read=lambda: scattering.read()[part]
            )
    last = max(1, ports - max(1, ports // 4))
    raise ValueError(
        f"it has the S-parameters of {ports} ports, so channel.variable must say which are the "
        f"MSs' and which the BS's: \"S({last + 1}:{ports},1:{last})\" is the channel from ports 1 "
        f"to {last} to the others" + f"; {name!r} does not" * bool(name)
    )
