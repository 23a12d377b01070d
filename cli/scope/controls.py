"""A control for each live key, offering only the values that this run can take."""

import json
from collections.abc import Mapping
from typing import Any, Literal, get_args, get_origin

from ...flowgraphs import FlowgraphRun
from ...flowgraphs.blueprint import Blueprint
from ...mimo.schemes import scheme_info, scheme_names
from ...runtime import Block
from ...runtime.authoring.parameters import declared, model
from ..options import to_json

_PHASE_BITS: dict[int | None, str] = {**{bits: str(bits) for bits in range(1, 7)}, 0: "∞"}


def describe(run: FlowgraphRun) -> list[dict[str, Any]]:
    """Each control's ``key``, ``label``, ``help`` and ``kind``, and what that kind needs."""
    emulated = run.flowgraph.settings.has_link and "link.snr_db" in run.live_parameters()
    found = _link_controls(run.flowgraph) if emulated else {}
    blocks = {part.name: part for block in run.graph.blocks.values() for part in block._parts()}
    for key in run.live_parameters():
        name, _, parameter = key.partition(".")
        if key not in found and name in blocks:
            found[key] = _own_control(blocks[name], parameter)
    return [{"key": key, "label": key} | control for key, control in found.items() if control]


def values(run: FlowgraphRun) -> dict[str, Any]:
    """The values in force, in a form that may be sent back."""
    return {
        key: str(value).strip("()") if isinstance(value, complex) else to_json(value)
        for key, value in run.live_parameters().items()
    }


def _link_controls(flowgraph: Blueprint) -> dict[str, dict[str, Any] | None]:
    """The controls of the link's keys; None where there is nothing to choose."""
    link, hardware = flowgraph.settings.link, flowgraph.settings.hardware
    found: dict[str, dict[str, Any] | None] = {}

    def offer(key: str, now: Any, labels: Mapping[Any, str], label: str, about: str) -> None:
        options = [
            {"value": value, "label": text}
            for value, text in {**labels, now: labels.get(now, str(now))}.items()
            if value == now or _works(flowgraph, key, value)
        ]
        control = {"kind": "choice", "label": label, "help": about, "options": options}
        found[key] = control if len(options) > 1 else None

    found["link.snr_db"] = {
        "kind": "number",
        "label": "SNR",
        "help": "Total transmit power over the noise power at one antenna.",
        "unit": "dB",
        "slider": {"min": min(-40, link.snr_db // 1), "max": max(30, link.snr_db), "step": 1},
    }
    # Parts that are not emulated have the resolution that they have.
    real = hardware.address and hardware.served_profile is None
    bits = {} if real or scheme_info(link.scheme).digital else _PHASE_BITS
    about = "The phase shifters' resolution; ∞ is continuous phase."
    offer("hardware.phase_bits", hardware.phase_bits, bits, "Phase bits", about)
    bits = {None: "same", **bits} if found["hardware.phase_bits"] else {}
    offer("hardware.ms_phase_bits", hardware.ms_phase_bits, bits, "Phase bits at the MSs", about)
    about = "Going between a hybrid and a full-digital scheme needs a new run."
    offer("link.scheme", link.scheme, {name: name for name in scheme_names()}, "Scheme", about)
    weights = {
        "kind": "weights",
        "label": "User weights",
        "help": "Each user's weight in the sum rate that power is allocated for.",
        "users": link.users,
        "max": max(4, *(link.weights or [1])),
    }
    return found | {"link.weights": weights if link.users > 1 else None}


def _works(flowgraph: Blueprint, key: str, value: Any) -> bool:
    try:
        changed = flowgraph.set({key: value})
    except (ValueError, ImportError):
        return False
    before, after = (scheme_info(each.settings.link.scheme) for each in (flowgraph, changed))
    return before.digital == after.digital


def _own_control(block: Block, key: str) -> dict[str, Any]:
    """The control of a block's parameter, from its declaration."""
    kind: type = type(block)
    parameter, field = declared(kind)[key], model(kind).model_fields[key]
    words = {"help": parameter.description, "unit": parameter.unit}
    if field.annotation is bool or get_origin(field.annotation) is Literal:
        options = [
            {"value": each, "label": each if isinstance(each, str) else json.dumps(to_json(each))}
            for each in get_args(field.annotation) or (False, True)
        ]
        return {"kind": "choice", "options": options, **words}
    if field.annotation not in (int, float):
        return {"kind": "text", "verbatim": field.annotation is str, **words}
    low, high = (
        next((getattr(limit, name) for limit in field.metadata if hasattr(limit, name)), None)
        for name in ("ge", "le")
    )
    if low is None or high is None:
        return {"kind": "number", **words}
    step = 1 if field.annotation is int else (high - low) / 100
    return {"kind": "number", "slider": {"min": low, "max": high, "step": step}, **words}
