"""The loop that runs one block: its input, its calls and its output, with no socket in sight."""
