"""A worker process: reads its share of a graph from the process that started it, and runs it."""

import math
import sys
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module

import psutil

from ... import system
from ..authoring.block import Block
from ..errors import RunError
from ..planning.plan import Plan
from ..run import Run
from ..transport import codec
from .placement import ProcessSite


@dataclass
class _WorkerSite(ProcessSite):
    parent: int = 0

    def leave(self, seconds: float) -> None:
        if self.obituary(""):  # otherwise the parent removes the folder
            self.connected()

    def obituary(self, peer: str) -> str | None:
        with suppress(psutil.NoSuchProcess):
            if psutil.Process(self.parent).status() != psutil.STATUS_ZOMBIE:
                return None
        return "has ended"


def main() -> int:
    system.ignore_terminal()
    parent, folder = sys.argv[1:]
    site = _WorkerSite(folder=folder, tells_user=False, parent=int(parent))
    try:
        site.node, site.addresses, plan, recipes = codec.unpack(sys.stdin.buffer.read())
    except ValueError:  # the parent died while it wrote
        site.leave(0)
        return 1
    try:
        blocks = {name: _build(name, recipe) for name, recipe in recipes.items()}
        # The parent may be suspended for any time, and it is the one to give up on a worker.
        Run(blocks, Plan.from_dict(plan | {"connect_timeout": math.inf}), site).wait()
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
