"""Starting a graph: on threads, in worker processes, or as one node of a testbed."""
