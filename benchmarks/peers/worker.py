"""Serves one contender of ../link.py, under whichever Python has its library.

python worker.py MODULE LINK.npz SETTINGS_JSON

MODULE has ``prepare(link, settings)``, which returns ``run(frames) -> (seconds, bit error rate)``.
Each line of standard input is a number of frames, and each line of output the answer in JSON.

``settings`` has hybd's dotted keys, of which the peers get only ``run.frame_length``.
``link`` holds ``noise_power``, the 16-QAM ``points`` by label, and the stages'
matrices, each ``(outputs, inputs)``: ``baseband``, ``rf``, ``channel``, and with a leading axis of
users ``rf_combiners`` and ``equalizers``.
"""

import importlib
import json
import os
import sys

import numpy as np


def main():
    module, link, settings = sys.argv[1:]
    # Libraries print on standard output too, so the answers get a descriptor of their own.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    run = importlib.import_module(module).prepare(dict(np.load(link)), json.loads(settings))
    for line in sys.stdin:
        print(json.dumps(run(int(line))), file=answers, flush=True)


if __name__ == "__main__":
    main()
