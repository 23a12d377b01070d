"""The emulated testbed: what training and calibration win back in rate.

Every figure comes from a run of the flowgraph itself: 256×16 mmWave, 8 users, 2 streams, 4 bits.

    python benchmarks/testbed.py [--epochs N]
"""

import argparse
import tempfile
from pathlib import Path

from hybd import flowgraphs
from hybd.flowgraphs.testbed import calibrate

SHIFTER_ERRORS = """
[bs.array]
phase_error_deg = 20.0
gain_error_db = 1.0

[ms.array]
phase_error_deg = 20.0
gain_error_db = 1.0
"""


def compare(title, base, cases):
    """Each case's gross rate as a share of the base's, on the same channels."""
    reference = base.run().sum_rate
    print(f"\n{title:52}{'bit/s/Hz':>9}{'share':>8}")
    print(f"{'error-free shifters, perfect CSI':52}{reference:9.1f}")
    for name, keys in cases.items():
        rate = base.set(keys).run().sum_rate
        print(f"{name:52}{rate:9.1f}{rate / reference:8.1%}")


def rates(epochs, folder):
    link = flowgraphs.load("downlink", {"run.frames": epochs, "run.frame_length": 64})
    trained = {"link.csi": "trained"}
    cases = {
        f"{estimator}, {budget:,} vectors": trained
        | {"link.estimator": estimator, "link.training_vectors": budget}
        for estimator, budgets in (("least-squares", (8448, 2304)), ("sparse", (8448, 2304, 1152)))
        for budget in budgets
    }
    compare(f"Training at 0 dB, {epochs} channels", link, cases)

    profile, table = folder / "errors.toml", folder / "calibration.npz"
    profile.write_text(SHIFTER_ERRORS)
    errors, calibrated = {"hardware.profile": str(profile)}, {"hardware.calibration": table}
    calibrate(link.set(errors).settings).save(table)
    cases = {
        "perfect CSI, nominal weights": errors,
        "perfect CSI, calibrated": errors | calibrated,
        "trained with 2,304 vectors": errors | trained,
        "trained with 2,304 vectors, calibrated": errors | trained | calibrated,
    }
    title = f"20° and 1 dB rms errors at 10 dB, {epochs} channels"
    compare(title, link.set({"link.snr_db": 10}), cases)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--epochs", type=int, default=20)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rates(arguments.epochs, Path(folder))


if __name__ == "__main__":
    main()
