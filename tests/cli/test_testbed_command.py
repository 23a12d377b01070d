"""``hybd testbed`` as a user types it."""

import signal

SMALL = [
    word
    for key in ("link.users=2", "link.bs_antennas=16", "link.ms_antennas=4", "run.frames=2")
    for word in ("--set", key)
]


def test_copy_a_profile_serve_it_calibrate_and_run(hybd, tmp_path):
    text = hybd("testbed", "profile", "typical").stdout
    (tmp_path / "mine.toml").write_text(text.replace("dead_antennas = []", "dead_antennas = [5]"))
    server = hybd.start("testbed", "serve", "mine.toml", "--address", "tcp://127.0.0.1:*")
    address = server.stdout.readline().strip()

    found = hybd.json("testbed", "calibrate", f"{address}?timeout=60", *SMALL)
    assert [array["dead_antennas"] for array in found["arrays"]] == [[5], [], []]
    refusal = hybd("testbed", "calibrate", "mine.toml", *SMALL, status=2).stderr
    assert refusal == "error: calibration.npz exists; --force replaces it\n"

    keys = [*SMALL, "--set", "hardware.calibration=calibration.npz", "--set"]
    served = hybd.json("run", "testbed", *keys, f"hardware.address={address}?timeout=60")
    report = hybd("run", "testbed", *keys, "hardware.profile=mine.toml").stdout
    gross, net = served["sum_rate_measured"], served["sum_rate_measured_net"]
    assert f"{gross:.2f} gross, {net:.2f} net" in report
    assert "Estimation error" in report and "full-digital" in report

    server.send_signal(signal.SIGINT)
    assert server.wait() == 0
    lost = hybd("run", "testbed", *keys, f"hardware.address={address}?timeout=0.1", status=1)
    assert lost.stderr.count("\n") == 1 and "is `hybd testbed serve` running?" in lost.stderr


def test_a_bad_profile_is_one_line(hybd, tmp_path):
    (tmp_path / "bad.toml").write_text("[bs.array]\ngain_eror_db = 1\n")
    assert hybd("testbed", "serve", "bad.toml", status=2).stderr == (
        "error: bad.toml: bs.array.gain_eror_db is not a key; "
        "did you mean bs.array.gain_error_db?\n"
    )
