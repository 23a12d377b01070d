"""The two ways in which a graph goes wrong: before it starts, and while it runs."""


class GraphError(ValueError):
    """A block, a connection or a setting is invalid. Nothing has started."""


class RunError(RuntimeError):
    """A running graph failed. The message names the block, process, node or edge."""
