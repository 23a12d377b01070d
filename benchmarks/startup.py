"""How long commands take from the shell, beside a bare interpreter, once the kernels are cached."""

import subprocess
import sys
from functools import partial
from pathlib import Path

from timing import machine, medians, timed

HYBD = Path(sys.executable).with_name("hybd")
COMMANDS = {
    "python -c pass": [sys.executable, "-c", "pass"],
    "hybd --help": [HYBD, "--help"],
    "hybd run downlink --set run.frames=4": [HYBD, "run", "downlink", "--set", "run.frames=4"],
}

if __name__ == "__main__":
    run = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL)
    print(machine())
    seconds = medians({name: timed(partial(run, words)) for name, words in COMMANDS.items()}, 7)
    for name, median in seconds.items():
        print(f"{median:5.2f} s  {name}")
