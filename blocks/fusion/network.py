"""The algebra of fusion: the one response of several, which are joined in any way but a loop."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ...runtime.stream.frames import Array
from ..linear.response import Response

#: A block's name, and one of its ports.
End = tuple[str, str]
Widths = Mapping[End, int]

_ROWS, _COLUMNS = -2, -1


class Operator(Protocol):
    """A response during one step, which may be too large to be formed as a matrix."""

    def after(self, arriving: Array | None) -> Array | None:
        """Its matrix times ``arriving``. In both, None stands for an identity."""

    def before(self, effect: Array | None) -> Array | None:
        """``effect`` times its matrix."""

    def noise(self, effect: Array | None) -> Array | None:
        """``effect`` times a factor of its noise, or None if it has no noise."""


class Formed(NamedTuple):
    """An `Operator` whose matrix is at hand."""

    response: Response

    def after(self, arriving: Array | None) -> Array | None:
        return times(self._matrix, arriving)

    def before(self, effect: Array | None) -> Array | None:
        return times(effect, self._matrix)

    def noise(self, effect: Array | None) -> Array | None:
        response, rows = self.response, self.response.matrix.shape[_ROWS]
        white = [response.noise_power**0.5 * _formed(effect, rows)] if response.noise_power else []
        factor = response.noise_factor
        parts = white + ([] if factor is None else [_formed(times(effect, factor), rows)])
        return _join(parts, _COLUMNS, rows) if parts else None

    @property
    def _matrix(self) -> Array | None:
        """A merge is an identity, and a product with it for every subcarrier would be a waste."""
        matrix = self.response.matrix
        may_be = matrix.dtype.kind == "f" and matrix.shape == (len(matrix),) * 2
        return None if may_be and np.array_equal(matrix, np.eye(len(matrix))) else matrix


class Node(NamedTuple):
    """An operator, with the widths of the streams that it ``takes`` and ``gives``."""

    operator: Operator
    takes: Widths
    gives: Widths


def collapse(
    nodes: Sequence[Node], feeds: Mapping[End, End], inputs: Widths, outputs: Widths
) -> tuple[Response, int | None]:
    """The response from these inputs to these outputs, and the first node that has noise.

    ``nodes`` are upstream first, and ``feeds`` gives the output that feeds each inner input.
    """
    signal = _forwards(nodes, feeds, inputs, outputs)
    noisy = (n for n, node in enumerate(nodes) if node.operator.noise(_none(node)) is not None)
    if (first := next(noisy, None)) is None:
        return Response(signal), None
    factor = _fewest_sources(_backwards(nodes[first:], feeds, outputs))
    return Response(signal, noise_factor=factor if factor.any() else None), first


def _forwards(
    nodes: Sequence[Node], feeds: Mapping[End, End], inputs: Widths, outputs: Widths
) -> Array:
    width = sum(inputs.values())
    responses = _split(None, inputs, _ROWS)
    for operator, takes, gives in nodes:
        arriving = _join([responses[feeds.get(end, end)] for end in takes], _ROWS, width)
        responses |= _split(operator.after(arriving), gives, _ROWS)
    return _formed(_join([responses[end] for end in outputs], _ROWS, width), width)


def _backwards(nodes: Sequence[Node], feeds: Mapping[End, End], outputs: Widths) -> Array:
    """The outputs' response to each node's white noise.

    Noise that reaches the outputs by several paths so keeps its correlation.
    """
    width = sum(outputs.values())
    effects = _split(None, outputs, _COLUMNS)
    factors: list[Array | None] = []
    for number, (operator, takes, gives) in reversed(list(enumerate(nodes))):
        own = [effects.get(end, np.zeros((width, each))) for end, each in gives.items()]
        effect = _join(own, _COLUMNS, width)
        if (factor := operator.noise(effect)) is not None:
            factors.insert(0, factor)
        for end, part in _split(operator.before(effect), takes, _COLUMNS).items() if number else ():
            if (feed := feeds.get(end, end)) in effects:
                part = _formed(effects[feed], width) + _formed(part, width)
            effects[feed] = part
    return _formed(_join(factors, _COLUMNS, width), width)


def _none(node: Node) -> Array:
    """An effect on no outputs, which costs nothing to multiply by."""
    return np.zeros((0, sum(node.gives.values())), np.float32)


def times(left: Array | None, right: Array | None) -> Array | None:
    """The product, in which None stands for an identity."""
    if left is None or right is None:
        return right if left is None else left
    is_band = max(left.ndim, right.ndim) == 3 and max(left.shape[:-2] + right.shape[:-2]) > 1
    if is_band and np.result_type(left, right) == np.complex64:
        from ...kernels.products import fills_lanes, products

        # The factor whose entries lie in long runs is the one to load into vector registers.
        if right.ndim == 3 and fills_lanes(right):
            return products(left, right)
        if fills_lanes(columns := left.mT.copy() if left.ndim == 2 else left.mT):
            return products(right.mT, columns).mT
    if (left.ndim, right.ndim) == (2, 3):  # One long product is quicker than many small ones.
        return np.tensordot(right, left, (1, 1)).mT
    return np.asarray(left @ right)


def _formed(matrix: Array | None, width: int) -> Array:
    return np.eye(width, dtype=np.float32) if matrix is None else matrix


def _split(matrix: Array | None, widths: Widths, axis: int) -> dict[End, Array | None]:
    if len(widths) == 1:
        return dict.fromkeys(widths, matrix)
    whole, start = _formed(matrix, sum(widths.values())), 0
    parts: dict[End, Array | None] = {}
    for end, width in widths.items():
        own = slice(start, start := start + width)
        parts[end] = whole[..., own, :] if axis == _ROWS else whole[..., own]
    return parts


def _join(parts: Sequence[Array | None], axis: int, width: int) -> Array | None:
    """Matrices along that axis. One that lacks the axis of steps or subcarriers is repeated."""
    if len(parts) == 1:
        return parts[0]
    formed = [_formed(part, width) for part in parts]
    lead = max((part.shape[:-2] for part in formed), key=len)
    return np.concatenate(
        [p if p.shape[:-2] == lead else np.broadcast_to(p, lead + p.shape[-2:]) for p in formed],
        axis,
    )


def _fewest_sources(factor: Array) -> Array:
    """A factor of the same covariance with no more columns than rows, singular or not."""
    if factor.shape[_COLUMNS] <= factor.shape[_ROWS] or factor.shape[-3:-2] not in ((), (1,)):
        return factor  # For every subcarrier, finding it would cost more than it saves.
    lower: Array = np.conj(np.linalg.qr(factor.conj().mT, mode="r")).mT
    # Rounding blurs the zeros between users, which the kernel would otherwise skip.
    size = np.abs(lower)
    lower[size < 1e-12 * size.max(axis=_COLUMNS, keepdims=True)] = 0
    return lower
