"""hybd's bundled downlink. It draws its own channel and makes its own design."""

from hybd import flowgraphs


def prepare(link, settings):
    def run(frames):
        result = flowgraphs.load("downlink", settings | {"run.frames": frames}).run()
        if abs(result.sum_rate_measured / result.sum_rate - 1) > 0.02:
            raise RuntimeError(f"the measured rate is far from the formula's: {result}")
        return result.report.seconds, result.ber

    return run
