"""Training over a band. Phase shifters act on whole OFDM symbols, so each step is some of those.

Within a symbol the BS's chains take the subcarriers in turn. Each chain is thus measured on a comb
of frequencies, and the delays that the combs show fill in the rest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..matrices import Complex, Real, adjoint
from .plan import DESIGNED, Step, TrainingPlan

# A comb with teeth n subcarriers apart tells delays up to 1/n of a symbol. The prefix is 1/14.
_PERIODS = {"search": 16, "sweep": 16, "pilots": 8}
_PILOT_REPEATS = 4


@dataclass(frozen=True)
class BandTrainingPlan(TrainingPlan):
    """A `TrainingPlan` whose vectors are resource elements. The prefix is each step's guard.

    By default the search and the sweep are made twice, and the pilots sent four times. A larger
    budget lengthens them all alike.
    """

    subcarriers: int = 12

    @property
    def _usual_digital_budget(self) -> int:
        return self.minimum

    @property
    def _least_with_beams(self) -> int:
        return sum(map(self.length, self._schedule(1, 1, 2)))

    def _steps_with_beams(self) -> tuple[Step, ...]:
        usual = sum(map(self.length, self._schedule(2, 1, _PILOT_REPEATS)))
        times = (self.budget or usual) // usual
        steps = (
            self._schedule(2, times, _PILOT_REPEATS * times) if times else self._schedule(1, 1, 2)
        )
        spare = (self.budget or usual) - sum(map(self.length, steps))
        last = steps[-1]
        more = min(spare // self.length(last._replace(repeats=1)), 3 * last.repeats)
        return (*steps[:-1], last._replace(repeats=last.repeats + more))

    def period(self, stage: str) -> int:
        """The subcarriers from one measurement of a chain to the next."""
        widest = _PERIODS[stage if stage in _PERIODS and not self.digital else "sweep"]
        return min(self.bs_chains, widest, self.subcarriers // 4)

    def carrier_offset(self, looks: Sequence[Complex], symbol: int, prefix: int) -> float:
        """Radians a sample, from the time samples of the first look on each group of beams.

        Neighbouring repeats give it without ambiguity, and the halves of a look then refine it.
        One that noise could explain is 0. The sweep's two passes measure what is left.
        """
        turn = doubt = 0.0
        if self.digital:  # Its repeats lie many symbols apart, so the prefixes come first.
            symbols = looks[0].reshape(-1, symbol, looks[0].shape[1])
            echo = complex(np.vdot(symbols[:, :prefix], symbols[:, symbol - prefix :]))
            turn = float(np.angle(echo)) / (symbol - prefix)
        for lag in (len(self._senders("search")) * symbol, len(looks[0]) // 2):
            echo = sum(complex(np.vdot(look[:-lag], look[lag:])) for look in looks)
            turn += float(np.angle(echo * np.exp(-1j * turn * lag))) / lag
            scatter = math.sqrt(sum(np.mean(abs(x) ** 2) ** 2 * x[lag:].size for x in looks) / 2)
            doubt = scatter / max(abs(echo), 1e-300) / lag
        return turn if abs(turn) > 3 * doubt else 0.0

    def length(self, step: Step) -> int:
        return step.repeats * len(self._senders(step.stage)) * self.subcarriers

    def pilots(self, step: Step) -> Complex:
        senders = self._senders(step.stage)
        sent = (senders[..., None] == np.arange(self.bs_chains)) * self._sequence[:, None]
        pilots: Complex = np.tile(sent.reshape(-1, self.bs_chains), (step.repeats, 1))
        return pilots * math.sqrt(self.pilot_energy)

    def despread(self, received: Complex, step: Step | None = None) -> Complex:
        """W^H·H·F ``(ms_chains, bs_chains × teeth)``, each chain's on its own comb."""
        step = step or self.steps[-1]
        period, turns = self.period(step.stage), len(self._senders(step.stage))
        heard = received.reshape(step.repeats, turns, self.subcarriers, -1).mean(axis=0)
        chain = np.arange(self.bs_chains)[:, None]
        teeth = chain % period + period * np.arange(self.subcarriers // period)
        measured = heard[(teeth - chain) // period % turns, teeth] / self._sequence[teeth, None]
        flat: Complex = measured.reshape(-1, received.shape[1]).T / math.sqrt(self.pilot_energy)
        return flat

    def responses(self, measured: Complex, noise: Real, at: Real) -> Complex:
        return self.interpolate(measured, "pilots", noise, at)

    def disturbance(self, received: Complex) -> float:
        repeats = received.reshape(self.steps[-1].repeats, -1)
        return float(repeats.var(axis=0, ddof=1).mean())

    def interpolate(self, measured: Complex, stage: str, noise: Real, at: Real) -> Complex:
        """The response ``(len(at), K, rows, beams)`` at these subcarriers, by a Wiener filter.

        ``measured`` ``(K, rows, beams × teeth)`` is `despread`'s of some steps, side by side,
        and ``noise`` ``(K,)`` the variance of its entries. The filter follows each user's own
        power over delay.
        """
        period = self.period(stage)
        teeth = self.subcarriers // period
        combs = measured.reshape(*measured.shape[:2], -1, teeth)
        # In symbols. Paths arrive from 0 on, and the window's lobe reaches a little before that.
        delays = (np.arange(2 * teeth) - min(4, teeth // 4)) / (2 * teeth * period)
        waves = np.exp(-2j * np.pi * period * np.arange(teeth)[:, None] * delays)
        window = np.kaiser(teeth, 6 if teeth >= 16 else 1)
        starts = np.arange(combs.shape[2]) % self.bs_chains % period
        to_origin = np.exp(2j * np.pi * starts[:, None] * delays)
        wanted = np.exp(-2j * np.pi * delays[:, None] * at)
        response = np.empty((len(combs), *combs.shape[1:3], len(at)), np.complex128)
        for user, own in enumerate(combs):
            heard = np.mean(abs((own * window) @ waves.conj()) ** 2, axis=(0, 1)) / (
                window @ window
            )
            floor = max(noise[user], 1e-9 * heard.max(), 1e-300)
            power = np.maximum(heard - floor, 1e-2 * floor) / len(delays)
            covariance = (waves * power) @ adjoint(waves) + floor * np.eye(teeth)
            taps = own @ (np.linalg.solve(covariance, waves).conj() * power)
            response[user] = (taps * to_origin) @ wanted
        return response.transpose(3, 0, 1, 2)

    def _schedule(self, passes: int, repeats: int, pilots: int) -> list[Step]:
        groups: list[int | None] = list(range(self.groups))
        # The first look comes twice, so that an MS can find its carrier offset before the sweep.
        lengths = [2 * repeats, repeats][: passes if self.searches else 1]
        search = [
            Step("search", self.settings + look, group, length)
            for look, length in enumerate(lengths)
            for group in groups
        ]
        sweep = [
            Step("sweep", setting, group, repeats)
            for group in ([None] if self.searches else groups)
            for setting in range(self.settings)
        ]
        return [*search, *sweep * passes, Step("pilots", DESIGNED, None, pilots)]

    def _senders(self, stage: str) -> NDArray[np.intp]:
        """The chain that sends each element of one repeat, ``(symbols, subcarriers)``."""
        period = self.period(stage)
        turns = math.ceil(self.bs_chains / period)
        return (np.arange(self.subcarriers) - period * np.arange(turns)[:, None]) % (period * turns)

    @cached_property
    def _sequence(self) -> Complex:
        """Random phases, without which the samples would have high peaks."""
        phases: Complex = np.exp(2j * np.pi * np.random.default_rng(0).random(self.subcarriers))
        return phases
