"""How well the Phaser driver finds and decodes a beacon, on the emulated kit at 20 dB."""

import numpy as np

from hybd import hw
from hybd.hw.calibrating.beacon import BURST, beacon_labels
from hybd.hw.kit import Beacon, EmulatedPhaser
from hybd.phy.modulation import demodulate
from hybd.phy.sync import find_bursts

ANGLES_DEG = np.linspace(-50, 50, 21)
KITS = 5


def measure(profile, seed):
    """For each angle: its error without and with calibration, the SNR, bit errors and bits."""
    rng = np.random.default_rng(seed)
    parts = hw.load_profile(profile).model_copy(update={"seed": seed})
    with (
        EmulatedPhaser(Beacon(0), parts, seed) as kit,
        hw.open_array_control(kit.uri) as array,
        hw.open_radio(kit.uri) as radio,
    ):
        radio.tune(10.525e9, 4e6)
        table = hw.calibrate_from_beacon(array, radio, 0, rounds=2)
        for angle_deg in ANGLES_DEG:
            kit.board.beacon = Beacon(angle_deg, offset_hz=rng.uniform(-300e3, 300e3))
            sounding = hw.sound(array, radio)
            bursts = find_bursts(radio.capture(16384).samples, BURST)
            wrong = [demodulate(each.symbols[:, None], 2) ^ beacon_labels() for each in bursts]
            yield (
                *(abs(sounding.arrival(each)[0] - angle_deg) for each in (None, table)),
                np.mean([each.snr_db for each in bursts]),
                np.bitwise_count(wrong).sum(),
                2 * np.size(wrong),
            )


if __name__ == "__main__":
    print("| Parts | Worst angle error | With calibration | Mean SNR | Bit errors |")
    print("|---|--:|--:|--:|--:|")
    for profile in ("ideal", "typical"):
        rows = np.array([row for seed in range(KITS) for row in measure(profile, seed)])
        worst, sums = rows.max(axis=0), rows.sum(axis=0)
        print(
            f"| `{profile}` | {worst[0]:.1f}° | {worst[1]:.1f}° | {rows[:, 2].mean():.1f} dB "
            f"| {sums[3]:.0f} in {sums[4]:,.0f} |"
        )
