"""``hybd run`` and ``hybd control``, as a user calls them."""

import json
import os
import re
import signal

import numpy as np
import pytest
from matplotlib.image import imread
from waiting import until

from hybd.system import free_addresses

SHORT = ("--set", "run.frames=4")
ENDLESS = ("run", "three-nodes", "--set", "run.frames=0", "--control", "tcp://127.0.0.1:*")


def test_a_run_prints_a_table_and_draws_a_picture(hybd, tmp_path):
    lines = hybd("run", "downlink", *SHORT, "--plot", "new/link.png").stdout.splitlines()
    assert lines[0].startswith("256×16 mmwave, 8 users × 2 streams, hybd, 4-bit phases")
    rows = {row[0]: row for row in map(str.split, lines) if row}
    formula = [float(rows[str(user)][1]) for user in range(8)]
    assert float(rows["all"][1]) == pytest.approx(sum(formula), abs=0.05)
    assert imread(tmp_path / "new" / "link.png").std() > 0.1


def test_the_table_survives_a_narrow_ascii_terminal(hybd):
    terminal = os.environ | {"PYTHONIOENCODING": "ascii", "FORCE_COLOR": "1", "COLUMNS": "40"}
    table = hybd("run", "downlink", *SHORT, env=terminal).stdout
    assert len(re.findall(r"\d\.\d\de[-+]\d\d", table)) == 9


def test_json_has_the_same_figures_for_the_link_and_for_each_user(hybd):
    result = hybd.json("run", "downlink", *SHORT, "--set", "link.bs_antennas=[8, 8]")
    keys = {"sum_rate", "sum_rate_measured", "ber", "bits", "bit_errors", "vectors"}
    assert all(each.keys() >= {*keys, "vectors_per_second"} for each in [result, *result["users"]])
    assert (result["vectors"], len(result["users"])) == (8192, 8)
    assert result["ber"] == result["bit_errors"] / result["bits"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "link.user=2"], "did you mean link.users?"),
        (["--set", "link.users"], "is not KEY=VALUE"),
        (["--set", "channel.file=nan.npy"], "nan.npy"),
        (["--set", "channel.file=missing.npy"], "missing.npy: No such file"),
        (["--set", "payload.file=missing.bin"], "missing.bin: No such file"),
        (["--plot", "link.bmp"], "ends in one of .png"),
        (["--node", "bs"], "'bs' is not a node"),
        (["--import", "missing.py"], "No such file"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(hybd, tmp_path, arguments, message):
    np.save(tmp_path / "nan.npy", np.full((2, 4, 16), np.nan))
    refused = hybd("run", "downlink", *arguments, status=2)
    (line,) = refused.stderr.splitlines()
    assert line.startswith("error: ") and message in line
    assert not refused.stdout


@pytest.mark.parametrize("placement", ["threads", "processes"])
def test_ctrl_c_drains_and_reports(hybd, placement):
    run = hybd.start(*ENDLESS, "--set", f"run.placement={placement}", "--json")
    address = run.stderr.readline().split()[-1]
    until(lambda: hybd.json("control", address)["blocks"]["sink"]["vectors"])
    run.send_signal(signal.SIGINT)
    result = json.loads(run.communicate()[0])
    assert run.returncode == 130
    assert result["stopped"]
    assert result["vectors"] == result["blocks"]["source"]["vectors"] > 0


def test_a_run_is_read_changed_and_stopped_from_the_command_line(hybd):
    run = hybd.start(*ENDLESS)
    address = run.stderr.readline().split()[-1]
    assert hybd.json("control", address, "--set", "link.snr_db=7")["epoch"] > 0
    assert "should be" in hybd("control", address, "--set", "link.snr_db=loud", status=2).stderr
    status = hybd("control", address).stdout
    assert "link.snr_db = 7.0" in status and "combiner3" in status
    hybd("control", address, "--stop")
    assert "SNR 7 dB" in run.communicate()[0]
    assert run.returncode == 0


def start_nodes(hybd, *arguments):
    names = ["ms", "bs", "air"]
    places = zip(names, free_addresses(3), strict=True)
    addresses = [f"--set=nodes.{name}.address={address}" for name, address in places]
    return [hybd.start("run", "three-nodes", "--node", n, *addresses, *arguments) for n in names]


def test_three_nodes_count_the_same_errors_as_one_process(hybd):
    nodes = start_nodes(hybd, "--set", "run.frames=30", "--json")
    alone = hybd.json("run", "three-nodes", "--set", "run.frames=30")
    for node in nodes:
        result = json.loads(node.communicate()[0])
        assert [u["bit_errors"] for u in result["users"]] == [
            u["bit_errors"] for u in alone["users"]
        ]
        assert result["blocks"]["channel"]["node"] == "air"


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP])
def test_a_killed_or_frozen_node_ends_the_others(hybd, blow):
    ms, bs, air = start_nodes(hybd, *ENDLESS[2:], "--set", "run.timeout_s=2")
    bs.stderr.readline()
    air.send_signal(blow)
    for node in (ms, bs):
        assert node.wait() == 1
        assert "node 'air' is gone, frozen or cut off; it ran" in node.stderr.read()
