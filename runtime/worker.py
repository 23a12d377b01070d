"""A worker process: reads its share of a graph from the process that started it, and runs it."""

import os
import sys
from dataclasses import dataclass, field
from importlib import import_module

from . import codec
from .block import Block
from .errors import RunError
from .placement import ProcessSite
from .plan import Plan
from .run import Run


@dataclass
class _WorkerSite(ProcessSite):
    parent: int = field(default_factory=os.getppid)

    def obituary(self, peer: str) -> str | None:
        return "has ended" if os.getppid() != self.parent else None


def main() -> int:
    site = _WorkerSite()
    try:
        site.node, site.addresses, site.folder, plan, recipes = codec.unpack(
            sys.stdin.buffer.read()
        )
    except ValueError:  # the parent died while it wrote
        return 1
    try:
        blocks = {name: _build(name, recipe) for name, recipe in recipes.items()}
        Run(blocks, Plan.from_dict(plan), site).wait()
    except RunError:  # the main process tells the user
        return 1
    return 0


def _build(name: str, recipe: bytes) -> Block:
    module, cls, parameters = codec.unpack(recipe)
    block: Block = getattr(import_module(module), cls)(**parameters)
    block.name = name
    return block


if __name__ == "__main__":
    sys.exit(main())
