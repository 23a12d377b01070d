"""The threads, processes and hosts of a run, and how they keep in step."""
