"""Runs commands in forks of a Python that has already imported the large libraries.

Those imports are most of a small command's time, and the tests run hundreds of commands.
"""

import gc
import importlib
import json
import os
import runpy
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

MODULES = """
hybd.blocks hybd.flowgraphs hybd.mimo.kernels matplotlib.figure matplotlib.backends.backend_agg
rich.console rich.table scipy.fft scipy.io scipy.optimize scipy.signal scipy.stats sigmf
"""


def environment():
    return {key: value for key, value in os.environ.items() if key != "PYTEST_CURRENT_TEST"}


class WarmPython:
    """Make it before any test changes the environment, since it keeps the one that it has then."""

    def __init__(self):
        self._environment, self._server = environment(), None

    @property
    def fits(self):
        return environment() == self._environment

    def run(self, arguments, folder):
        """As ``python -m MODULE …`` or ``python -c CODE`` would, in a process of its own."""
        if self._server is None:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            self._server = subprocess.Popen([sys.executable, __file__], process_group=0, **pipes)
        with tempfile.TemporaryDirectory() as scratch:
            files = [os.path.join(scratch, name) for name in ("out", "err")]
            try:
                print(json.dumps([arguments, str(folder), files]), file=self._server.stdin)
                self._server.stdin.flush()
                status = int(self._server.stdout.readline())
            except BaseException:  # a time-out, after which the command is still running
                self.close()
                raise
            output = (Path(file).read_text() for file in files)
            return subprocess.CompletedProcess(arguments, status, *output)

    def close(self):
        if self._server:
            os.killpg(self._server.pid, signal.SIGKILL)
            self._server.communicate()
            self._server = None


def serve():
    """Fork for each request, and return only in the fork."""
    for module in MODULES.split():
        importlib.import_module(module)
    sys.modules["hybd.mimo.kernels"].warm_up()
    gc.freeze()
    for line in sys.stdin:
        if (child := os.fork()) == 0:
            return json.loads(line)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
    sys.exit()


def become(arguments, folder, files):
    os.chdir(folder)
    sys.path[0] = folder
    for number, file in enumerate([os.devnull, *files]):
        os.dup2(os.open(file, os.O_RDWR | os.O_CREAT | os.O_APPEND), number)
    flag, what, *rest = arguments
    sys.argv = [flag, *rest]
    if flag == "-m":
        runpy.run_module(what, run_name="__main__", alter_sys=True)
    else:
        exec(compile(what, "<string>", "exec"), {"__name__": "__main__"})


if __name__ == "__main__":
    become(*serve())
