"""A block type from a plain function."""

import inspect
import types
from collections.abc import Callable
from fractions import Fraction
from typing import Any, overload

from ..stream.frames import Array
from .block import Block
from .parameters import Parameter
from .ports import Stream

Function = Callable[..., Any]


@overload
def function_block(function: Function, /) -> Callable[..., Block]: ...
@overload
def function_block(
    *,
    name: str = "",
    width: int | None = None,
    dtype: str | None = None,
    ratio: int | float | Fraction | str | None = None,
    multiple: int | str | None = None,
    per_call: bool = False,
    batches: bool = False,
) -> Callable[[Function], Callable[..., Block]]: ...
def function_block(
    function: Function | None = None,
    /,
    *,
    name: str = "",
    width: int | None = None,
    dtype: str | None = None,
    ratio: int | float | Fraction | str | None = None,
    multiple: int | str | None = None,
    per_call: bool = False,
    batches: bool = False,
) -> Any:
    """Turn a function of frames into a block type.

    ::

        @function_block
        def clip(x, limit: float = 1.0):
            return x / np.maximum(1, np.abs(x) / limit)

        graph.connect(source, clip(limit=0.5), sink)

    Arguments without a default are stream inputs; the others are live parameters.

    Args:
        function: Takes and returns ``(vectors, width)`` arrays.
        name: Registers the type for flowgraph files.
        width: Of the output, if not the first input's.
        dtype: Of the output, if not the first input's.
        ratio: Output vectors for each input vector, as for :class:`Stream`.
        multiple: The function gets whole multiples of this many vectors.
        per_call: It gives any number of vectors, and holds none back, as for :class:`Stream`.
        batches: It may get several frames in one array, as for :class:`Block`.
    """

    def convert(function: Function) -> type[Block]:
        arguments = inspect.signature(function, eval_str=True).parameters.values()
        settings = [each for each in arguments if each.default is not each.empty]
        streams = [each.name for each in arguments if each.default is each.empty]

        def work(self: Block, *arrays: Array) -> Any:
            return function(*arrays, **self.parameters)

        body = {
            "__module__": function.__module__,
            "__qualname__": function.__qualname__,
            "__doc__": function.__doc__,
            "__annotations__": {
                each.name: Any if each.annotation is each.empty else each.annotation
                for each in settings
            },
            "inputs": tuple(Stream(stream, dtype=None, multiple=multiple) for stream in streams),
            "outputs": (Stream("out", width=width, dtype=dtype, ratio=ratio, per_call=per_call),),
            "work": work,
            **{each.name: Parameter("", each.default, live=True) for each in settings},
        }
        title = function.__name__ if function.__name__.isidentifier() else "function"
        keywords = {"name": name, "batches": batches}
        return types.new_class(title, (Block,), keywords, lambda space: space.update(body))

    return convert if function is None else convert(function)
