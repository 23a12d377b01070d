"""The manual's examples run, its links lead somewhere, and its generated pages are current."""

import os
import re
import runpy
import shlex
import signal
import subprocess
import sys
from pathlib import Path
from typing import is_typeddict

import pytest
from sigmf import sigmffile

from hybd import blocks  # noqa: F401  (defining a block type registers it)
from hybd.runtime import Message
from hybd.runtime.registry import block_types

ROOT = Path(__file__).parents[1]
FENCE = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
PAGES = [
    "tutorial",
    "flowgraphs",
    "writing-blocks",
    "changing-the-rate",
    "batches",
    "control",
    "results",
    "method",
    "own-scheme",
    "baselines",
    "hardware",
    "profiles",
    "devices",
    "training",
    "traces",
    "reading-recordings",
    "receivers",
    "motion",
    "schemes",
    "transport-blocks",
    "scheduling",
    "signals",
    "figures",
    "synchronization",
    "warnings",
]


def follow(page, hybd):
    """Save each titled block, and run the commands and the Python, in one folder and in order."""
    ran = 0
    for language, title, text in FENCE.findall(page.read_text("utf-8")):
        if title:
            (hybd.folder / title).write_text(text, "utf-8")
        elif language == "python":
            hybd.python(text)
            ran += 1
        elif language == "sh":
            for line in text.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                if program != "make":  # `make test` is this run, and `make demo` is tested below
                    assert program == "hybd"
                    run(hybd, arguments)
                    ran += 1
    return ran


def run(hybd, arguments):
    if "--scope" not in arguments:
        hybd(*arguments)
        return
    endless = hybd.start(*arguments)
    assert "http://127.0.0.1:" in endless.stderr.readline()
    endless.send_signal(signal.SIGINT)
    assert endless.wait() == 130


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in PAGES)])
def test_the_examples_run(hybd, page):
    if page == "README.md":  # These start as a user's do, with nothing imported.
        hybd.warm = None
    assert follow(ROOT / page, hybd)


def test_the_demo_can_run_twice_and_leaves_a_picture_and_a_small_valid_recording(tmp_path):
    venv = Path(sys.prefix)
    make = [
        "make",
        "-C",
        ROOT,
        "demo",
        f"VENV={venv}",
        f"OUT={tmp_path}",
        "-o",
        venv / ".installed",
    ]
    for _ in range(2):
        subprocess.run(make, check=True, env=os.environ | {"MAKEFLAGS": ""})
    assert (tmp_path / "demo.png").is_file()
    assert sum(path.stat().st_size for path in tmp_path.rglob("*")) < 100e6
    recording = sigmffile.fromfile(tmp_path / "demo" / "combined.sigmf-meta")
    recording.validate()
    assert (recording.sample_count, recording.num_channels) == (200 * 2048, 16)


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\]\((docs/[^)#]+\.md)\)", (ROOT / "README.md").read_text("utf-8")))
    assert {page.relative_to(ROOT).as_posix() for page in ROOT.glob("docs/**/*.md")} <= listed


def test_the_table_of_versions_is_current():
    from hybd.flowgraphs import settings
    from hybd.flowgraphs.sweeps import definitions, journal
    from hybd.flowgraphs.traces import graphs
    from hybd.formats.sigmf import metadata
    from hybd.hw import profile
    from hybd.hw.calibrating import table as calibration
    from hybd.mimo.files import designs

    page = (ROOT / "docs" / "stored-files.md").read_text("utf-8")
    stated = re.findall(r"^\| \[(.+?)\].* (\d+) \|$", page, re.MULTILINE)
    assert {name: int(version) for name, version in stated} == {
        "Flowgraph": settings.VERSION,
        "Profile": profile.VERSION,
        "Calibration table": calibration.VERSION,
        "Recording": graphs.VERSION,
        "SigMF extension": metadata.FORMAT_VERSION,
        "Design": designs.VERSION,
        "Wideband design": designs.WIDEBAND_VERSION,
        "Figure file": definitions.VERSION,
        "Sweep results": 1,
        "Journal": journal.VERSION,
    }


def test_the_generated_pages_are_current():
    for name, write in runpy.run_path(str(ROOT / "docs" / "generate.py"))["PAGES"].items():
        assert (ROOT / "docs" / name).read_text("utf-8") == write(), "run `make docs`"


def _says(holds):
    return holds.endswith(".") if isinstance(holds, str) else is_typeddict(holds)


def test_every_built_in_message_port_says_what_it_holds(hybd):
    ports = {
        (name, side, port.name): port.holds
        for name, cls in block_types().items()
        if cls.__module__.startswith("hybd.") and not vars(cls).get("is_preset")
        for side in ("inputs", "outputs")
        for port in getattr(cls, side)
        if isinstance(port, Message)
    }
    assert ("controller", "outputs", "rf") in ports
    assert not [where for where, holds in ports.items() if not _says(holds)]
    listed = hybd.json("blocks")
    for (name, side, port), holds in ports.items():
        said = listed[name][side][port]
        assert said.endswith(holds) if isinstance(holds, str) else holds.__name__ in said


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda p: p.name
)
def test_links_lead_to_files_and_headings(page):
    text = FENCE.sub("", page.read_text("utf-8"))
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.+)$", target.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{path}#{anchor}"
