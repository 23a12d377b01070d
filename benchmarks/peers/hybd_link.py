"""One of hybd's bundled links. It draws its own channel and makes its own design."""

from hybd import flowgraphs


def prepare(link, settings):
    name, gap = settings.pop("flowgraph", "downlink"), settings.pop("gap", 0.02)

    def run(frames):
        result = flowgraphs.load(name, settings | {"run.frames": frames}).run()
        if abs(result.sum_rate_measured / result.sum_rate - 1) > gap:
            raise RuntimeError(f"the measured rate is far from the formula's: {result}")
        return result.report.seconds, result.ber

    return run
