"""What watching costs: a link's throughput with nobody at the scope, and with a page open.

One endless run of the bundled downlink is watched in turns by nobody, by a client that asks for
readings as the page does (a browser on another machine), and by headless Chromium on the same
cores, drawing the whole page without a GPU. The last needs playwright, and chromium on PATH.
"""

import argparse
import json
import shutil
import statistics
import time
from contextlib import ExitStack
from functools import partial
from urllib.request import ProxyHandler, build_opener

from timing import interleave, machine

from hybd import flowgraphs
from hybd.cli.scope import Scope

LINKS = {
    "unfused": {},
    "fused": {"run.fuse": True},
    "fused, channel held": {"run.fuse": True, "channel.coherence_frames": 0},
}
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]


def throughput(run, meanwhile):
    """The vectors a second that reach the sink during a call."""

    def count():
        return run.runtime.peek("sink")["sink"]["totals"]["vectors"][0], time.perf_counter()

    before, began = count()
    meanwhile()
    after, ended = count()
    return (after - before) / (ended - began)


def poll(address, seconds):
    opener, deadline = build_opener(ProxyHandler({})), time.perf_counter() + seconds
    while (left := deadline - time.perf_counter()) > 0:
        with opener.open(f"{address}state") as response:
            time.sleep(min(left, json.load(response)["wait"]))


def browse(run, page, address, seconds):
    page.goto(address)
    page.get_by_text("Running").wait_for()
    page.wait_for_timeout(700)
    speed = throughput(run, partial(page.wait_for_timeout, 1000 * seconds))
    page.goto("about:blank")
    page.wait_for_timeout(300)
    return speed


def open_page(stack):
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        return None
    if not (program := shutil.which("chromium")):
        return None
    chromium = stack.enter_context(sync_playwright()).chromium
    browser = chromium.launch(executable_path=program, args=QUIET)
    return browser.new_page(viewport={"width": 1440, "height": 1600})


def compare(overrides, page, seconds, rounds):
    flowgraph = flowgraphs.load("downlink", {"run.frames": 0} | overrides)
    with Scope() as scope, flowgraph.start() as run:
        address = scope.show(run, "downlink")
        watchers = {
            "nobody": partial(throughput, run, partial(time.sleep, seconds)),
            "client": partial(throughput, run, partial(poll, address, seconds)),
        }
        if page:
            watchers["Chromium"] = partial(browse, run, page, address, seconds)
        poll(address, 1)
        return interleave(watchers, rounds, warm_up=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seconds", type=float, default=2.0, help="of each turn")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    print(machine())
    print(f"{'link':22}{'watcher':10}{'k vectors/s':>12}{'cost':>8}   in each round")
    with ExitStack() as stack:
        page = open_page(stack)
        for name, overrides in LINKS.items():
            samples = compare(overrides, page, options.seconds, options.rounds)
            for watcher, speeds in samples.items():
                costs = [1 - a / b for a, b in zip(speeds, samples["nobody"], strict=True)]
                row = f"{name:22}{watcher:10}{statistics.median(speeds) / 1e3:12,.0f}"
                if watcher != "nobody":
                    row += f"{statistics.median(costs):8.1%}   {min(costs):.0%} to {max(costs):.0%}"
                print(row)
    if not page:
        print("Chromium was left out: it needs playwright, and chromium on PATH.")


if __name__ == "__main__":
    main()
