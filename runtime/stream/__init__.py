"""One block at work: its frames, epochs, tags and rates, with no socket in sight."""
