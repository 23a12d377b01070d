"""Batches whose sizes do not depend on the processor's speed."""

import numpy as np

from hybd.runtime.engine import loops, outbox, pacer


def fix_batches(monkeypatch, size=None, seed=0):
    """Have every source send batches of that size, or else of random ones."""
    rng = np.random.default_rng(seed)

    def choose(self, *_):
        self._sent, self._size = 0, size or int(rng.integers(1, 14))

    monkeypatch.setattr(pacer.Pacer, "restart", choose)
    monkeypatch.setattr(pacer.Pacer, "note", choose)
    monkeypatch.setattr(loops, "_QUICK_SECONDS", 1e9)
    monkeypatch.setattr(outbox, "MOST_HELD_SECONDS", 1e9)
