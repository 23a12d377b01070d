"""An IIO device as its clients see it, and the XML that describes a context of them."""

import errno
import os
from collections.abc import Mapping, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

# libiio validates a description against the grammar that comes with it.
_ELEMENTS = {
    "context": ("(context-attribute | device)*", "name description"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("(channel | attribute | debug-attribute)*", "id name label"),
    "channel": ("(scan-element?, attribute*)", "id type"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name filename"),
    "debug-attribute": ("EMPTY", "name"),
}


class Holder(NamedTuple):
    """What has attributes: a channel, the device itself, or its debug folder."""

    kind: str = ""
    channel: str = ""


DEVICE, DEBUG = Holder(), Holder("DEBUG")


def inward(channel: str) -> Holder:
    return Holder("INPUT", channel)


def outward(channel: str) -> Holder:
    return Holder("OUTPUT", channel)


def refusal(code: int = errno.EINVAL) -> OSError:
    """The error that the client is sent."""
    return OSError(code, os.strerror(code))


class Buffer:
    """One client's open buffer, of ``size`` bytes."""

    size = 0

    def read(self) -> bytes:
        raise refusal(errno.EBADF)

    def write(self, data: bytes) -> None:
        raise refusal(errno.EBADF)

    def close(self) -> None:
        pass


class Device:
    """Keeps whatever is written to it. A subclass adds rules, and raises OSError or ValueError.

    Attributes:
        values: The text of every attribute, by its holder and name.
        streamed: The channels that a buffer may hold, in order, each with its format.
    """

    def __init__(
        self, name: str, values: Mapping[Holder, Mapping[str, object]], label: str = ""
    ) -> None:
        self.name, self.label = name, label
        self.values = {at: {k: str(v) for k, v in each.items()} for at, each in values.items()}
        self.streamed: dict[Holder, str] = {}

    def read(self, holder: Holder, name: str) -> str:
        return self.values[holder][name]

    def write(self, holder: Holder, name: str, text: str) -> None:
        self.values[holder][name] = text

    def open(self, vectors: int, channels: Sequence[int], cyclic: bool) -> Buffer:
        raise refusal(errno.ENOSYS)

    def set_queue(self, buffers: int) -> None:
        """Set how many buffers the kernel keeps."""

    def number(self, holder: Holder, name: str) -> float:
        return float(self.values[holder][name].split()[0])


def describe(devices: Mapping[str, Device], attributes: Mapping[str, str]) -> bytes:
    """The context's XML. ``devices`` are keyed by their ids."""
    context = Element("context", name="network", description="emulated by hybd")
    for name, value in attributes.items():
        SubElement(context, "context-attribute", name=name, value=value)
    for key, device in devices.items():
        label = {"label": device.label} if device.label else {}
        parent = SubElement(context, "device", label, id=key, name=device.name)
        for holder, values in device.values.items():
            element = parent
            if holder.channel:
                element = SubElement(parent, "channel", id=holder.channel, type=holder.kind.lower())
            if form := device.streamed.get(holder):
                index = list(device.streamed).index(holder)
                SubElement(element, "scan-element", index=str(index), format=form)
            for name in values:
                SubElement(
                    element, "debug-attribute" if holder == DEBUG else "attribute", name=name
                )
    grammar = "".join(
        f"<!ELEMENT {name} {content}>"
        + "".join(f"<!ATTLIST {name} {key} CDATA #IMPLIED>" for key in keys.split())
        for name, (content, keys) in _ELEMENTS.items()
    )
    head = f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{grammar}]>'
    return (head + tostring(context, "unicode")).encode()
