"""The channels from all users' streams to one MS, fitted together over frequency and time.

In each comb, a channel is a sum of terms: a polynomial over the subcarriers times a Slepian
sequence over the symbols. There are often more terms than pilots. So each has a Gaussian prior,
whose power is learned from the whole slot by MacKay's fixed-point rule, as in sparse Bayesian
learning. What the pilots leave unknown stays in the posterior variance, and counts as noise.
"""

import copy
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .grid import SLOT_SYMBOLS
from .inference import Posterior, infer
from .pilots import OwnFit, Pilots
from .waveform import Frame

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]
Groups = NDArray[np.intp] | slice

# Evidence counts from this many standard deviations.
_SIGNIFICANT = 3.0
# A joint fit has to promise this part of the rate.
_WORTHWHILE = 0.03
# Motion that makes up this part of the residual needs no further proof.
_PLAIN_MOTION = 0.1
# The products that one solution may take for each pilot and chain. It limits the terms fitted.
_MOST_WORK = 8000
# A term is left in the noise if all the pilots of a comb together give it less than this SNR.
_NEGLIGIBLE = 0.1
# The log-likelihood ratio at which a moving channel is believed, rather than a still one.
_CONVINCING = 10.0
# The MS itself, and the other users.
_KINDS = slice(0, 1), slice(1, None)
# The priors are learned in 4 to 12 rounds on a sample of 32 combs, and then in one on all.
_ROUNDS, _MOST_ROUNDS, _SAMPLE = 4, 12, 32
# Learning goes on while a round changes the noise or the Doppler spread by these factors.
_FALLING, _RISING = 1.25, 1.15
# Half the width of a flat Doppler spectrum, in cycles a slot: a probe, a first guess and a limit.
_BARELY_MOVING, _FIRST_SPREAD, _WIDEST_SPREAD = 1e-4, 0.2, 1.6
# A factor that rests on few samples is pulled towards 1, as if by this many more.
_STEP_PULL, _CHAIN_PULL, _GROUP_PULL, _NOISE_PULL = 0.3, 2.0, 3.0, 30.0
# Noise is taken to be no weaker than this, relative to all that is heard.
_FLOOR = 1e-8
_ALL = slice(None)


def joint_fit(
    pilots: Pilots, fit: OwnFit, user: int, active: NDArray[np.bool_], sinr: Real, may_move: bool
) -> "JointFit | None":
    """The joint fit, if it is expected to gain enough over the ``sinr`` that ``fit`` gives.

    ``active`` and ``sinr`` are ``(subcarriers, streams)``. The expected gains are in bits for each
    stream. Their forms are empirical, from simulated links of 2 to 16 users and 2 to 16 chains.
    """
    streams = int(np.count_nonzero(sinr))
    if not streams or not 0 < np.vdot(fit.residual, fit.residual).real < math.inf:
        return None
    grid, nats = pilots.grid, float(np.log1p(sinr).sum()) / streams
    spare = max(fit.raw.shape[-1] * np.count_nonzero(sinr @ np.ones(pilots.streams)) / streams, 1)
    interference, motion = pilots.seen_by(user)[1](fit.residual)

    for_motion = for_leaks = 0.0
    # The screen takes the chains to be independent, and so understates this deviation.
    if may_move and motion.share > (_SIGNIFICANT + 1) * motion.deviation:
        # The data lie farther from the pilots' middle than the pilots do, and have moved more.
        lever = np.mean((grid.data_rows - grid.pilot_rows.mean()) ** 2) / grid.pilot_rows.var()
        share = min(motion.share, 0.99)
        for_motion = 0.65 * math.log2(1 + lever * math.sqrt(spare) * share / (1 - share))
    doubt = _SIGNIFICANT * interference.deviation
    # Narrow subbands have too few pilots for the screen to rule interference out.
    if interference.share > doubt or (doubt > 1 and spare > 1 and pilots.users > 1):
        share = 1.0 if doubt > 1 else min(interference.share, 1.0)
        for_leaks = -math.log2(1 - share**3 * (1 - 0.8 / spare))
    # Many weak chains gain from a fit that knows which directions hold the signal.
    for_noise = 0.2 * math.log2(1 + max(spare - 2, 0) / 2 / math.expm1(nats))
    if for_motion + for_leaks + for_noise < _WORTHWHILE * nats / math.log(2):
        return None
    plainly_moves = for_motion > 0 and motion.share > _PLAIN_MOTION
    return JointFit(pilots, fit, user, active, (plainly_moves or None) if may_move else False)


class JointFit:
    """Goes on from an MS's ``fit`` of its own channel. ``active`` is ``(subcarriers, streams)``.

    ``moves`` says whether the channel does. If it is None, that is tested.

    Priors are ``(chains, users, orders, sequences, streams, groups)``. A `Posterior` has one axis
    for users and orders, with only the pairs that were fitted.

    Attributes:
        phases: The common phase of each pilot symbol, which the channels do not include.
        spread: Half the width of the Doppler spectrum in cycles a slot, or 0 for a still channel.
    """

    def __init__(
        self,
        pilots: Pilots,
        fit: OwnFit,
        user: int,
        active: NDArray[np.bool_],
        moves: bool | None = None,
    ) -> None:
        self._combs = combs = pilots.seen_by(user)[0]
        self._ramp, self.phases, self.spread = fit.ramp, fit.phases.copy(), 0.0
        # Along its eigenvectors the chains are nearly independent, and each has powers of its own.
        # Interference that is too rich to be fitted can then still be nulled on average.
        total, rest = (_covariance(each) for each in (fit.raw, fit.residual))
        axes = _axes(total, rest, fit.raw[..., 0].size // 2) / math.sqrt(total.trace().real)
        self._front = axes.conj().T
        self._heard = combs.gather(fit.raw @ axes.conj()).T.astype(np.complex64, order="C")
        self._on = np.logical_or.reduceat(active, combs.starts).T
        self._start(*(np.vecdot(axes.T, (x @ axes).T).real for x in (total, rest)))

        used = np.flatnonzero(self._on.any(axis=0))
        count = min(len(used), max(_SAMPLE // pilots.streams, 8))
        sample = used[np.arange(count) * len(used) // count]
        self._move(_FIRST_SPREAD if moves else 0.0)
        if moves:
            # The own fit compared each pilot symbol with the first, which it may not resemble.
            rows = fit.raw.reshape(len(fit.raw), -1)
            self._turn(np.cumsum(np.angle(np.vecdot(rows[:-1], rows[1:]))))
        self._learn(sample)
        if moves is None and len(self.phases) > 1 and self._may_move():
            self._try_motion(sample)
        self._round(_ALL)
        self._finish(self._solve(_ALL))

    def whitened(self, heard: Frame) -> Frame:
        """From ``(symbols, subcarriers, chains)`` to the chains of `estimate`, on axis 1."""
        white: Frame = self._front.astype(np.complex64) @ heard.mT
        white *= self._ramp.conj().astype(np.complex64)
        return white

    def estimate(self, symbol: int) -> tuple[Frame, NDArray[np.float32]]:
        """The MS's view at this symbol of the slot. On a still channel all are alike.

        Returns the gains ``(chains, users × streams, subcarriers)``, with its own first, and the
        power of the noise and of their errors, ``(chains, subcarriers)``.
        """
        gains = self._sequences[symbol] @ self._gains.reshape(len(self._gains), -1).view("f")
        return gains.view("F").reshape(self._gains.shape[1:]), self._errors[symbol]

    def _start(self, total: Real, residual: Real) -> None:
        """Guess the powers from each chain's ``total`` and ``residual`` power."""
        chains, _, streams, groups = self._heard.shape
        users, widths = self._combs.patterns.shape[1], self._combs.widths
        orders = np.arange(self._combs.patterns.shape[2])
        # A term's prior power is the product of these factors, so that each is learned from many.
        by_user = np.repeat((residual + _FLOOR)[:, None] / max(users - 1, 1), users, axis=1)
        by_user[:, 0] = np.maximum(total - residual, 0.1 * total) + _FLOOR
        self._profile = (by_user[..., None] * 0.1**orders)[..., None, None, None].astype("f")
        self._by_chain = np.ones((chains, users, 1, 1, streams, 1), "f")
        self._by_group = np.ones((1, users, 1, 1, streams, groups), "f")
        self._by_sequence = np.ones((users, 1, SLOT_SYMBOLS, 1, 1), "f")
        # The pilot symbols cannot measure more sequences than there are of them. The rest have the
        # power that the spectrum's shape implies, which is doubled since that shape is a guess.
        self._by_sequence[:, :, len(self.phases) :] = 2
        # Narrower groups vary less, and a stream of its own that is off has no channel.
        self._fixed = np.ones((users, len(orders), 1, streams, groups), "f")
        self._fixed *= (widths / widths.max()) ** (2 * orders[:, None, None, None])
        self._fixed[0] *= self._on
        self._noise = np.maximum(0.3 * residual, _FLOOR)[:, None]
        self._local_noise = np.ones(groups)

    def _move(self, spread: float) -> None:
        """Take the sequences ``(symbols, count)`` that a flat spectrum of this width needs."""
        self.spread = spread
        if not spread:
            self._sequences = np.ones((SLOT_SYMBOLS, 1), np.float32)
            return
        times = np.arange(SLOT_SYMBOLS) / SLOT_SYMBOLS
        powers, vectors = np.linalg.eigh(np.sinc(2 * spread * (times[:, None] - times)))
        strongest = (self._profile[:, 0, 0].ravel() / self._noise.ravel()).max()
        count = min(max(2, int((powers * strongest > 0.1).sum())), 7)
        self._sequences = (vectors * np.sqrt(np.maximum(powers, 0)))[:, ::-1][:, :count].astype("f")

    def _priors(self, groups: Groups) -> NDArray[np.float32]:
        by_sequence = self._by_sequence[:, :, : self._sequences.shape[1]]
        local = self._by_group[..., groups] * self._fixed[..., groups]
        priors: NDArray[np.float32] = self._profile * self._by_chain * by_sequence * local
        return priors

    def _chosen(self, priors: NDArray[np.float32]) -> tuple[NDArray[np.intp], ...]:
        """The users and orders worth fitting, as many as `_MOST_WORK` allows. The rest is noise."""
        pilots = len(self._combs.symbol_of)
        snr = (priors.max(axis=(3, 4, 5)) * pilots / self._noise[..., None]).max(axis=0)
        snr[0, 0] = np.inf
        unknowns = priors.shape[3] * np.arange(1, snr.size + 1)
        work = np.minimum(unknowns, pilots) ** 2 * (unknowns + pilots) / pilots
        count = min((work <= _MOST_WORK).sum(), (snr > _NEGLIGIBLE).sum())
        return np.unravel_index(np.argsort(-snr.ravel())[:count], snr.shape)

    def _solve(self, groups: Groups) -> Posterior:
        """The terms of these groups, from all pilots and then from each later pilot symbol's."""
        combs, priors = self._combs, self._priors(groups)
        users, orders = self._fitted = self._chosen(priors)
        symbol_of = combs.symbol_of
        cases = np.arange(len(self.phases))[:, None, None, None]
        taken = (symbol_of[:, None, None] == cases) | (cases == 0)
        given = (
            combs.patterns[..., groups][:, users, orders],
            priors[:, users, orders],
            self._heard[:, None, ..., groups] * taken,
        )
        patterns, powers, heard = (x.reshape(*x.shape[:-2], -1) for x in given)
        noise = np.tile(self._noise * self._local_noise[groups], len(self._on))[:, None]
        in_time = self._sequences[combs.grid.pilot_rows[symbol_of]]
        found = infer(patterns, in_time, powers, noise, heard)
        return Posterior._make(x.reshape(*x.shape[:-1], *priors.shape[-2:]) for x in found)

    def _in_place(self, values: NDArray[Any]) -> NDArray[Any]:
        """From the terms that `_solve` last fitted, on axis 1, to all users and orders."""
        shape = len(values), *self._fixed.shape[:2], *values.shape[2:]
        every = np.zeros(shape, values.dtype)
        users, orders = self._fitted
        every[:, users, orders] = values
        return every

    def _evidence(self, posterior: Posterior) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The power of each term's estimate, and what its prior expects of that."""
        known = np.einsum("ctiisg->ctisg", posterior.known)
        return self._in_place(abs(posterior.means[:, 0]) ** 2), self._in_place(known)

    def _learn(self, groups: Groups) -> None:
        """A few rounds, and more while the Doppler spread still grows or the noise still falls."""
        for number in range(1, _MOST_ROUNDS + 1):
            spread, noise = self.spread, self._noise
            self._round(groups)
            rising = self.spread > _RISING * spread
            falling = np.log(noise / self._noise).mean() > math.log(_FALLING)
            if number >= _ROUNDS and not (rising or falling):
                return

    def _round(self, groups: Groups) -> None:
        posterior = self._solve(groups)
        self._turn(_phase_step(posterior))
        self._learn_noise(posterior, groups)
        self._learn_priors(posterior, groups)

    def _turn(self, step: Real) -> None:
        """Add to the common phases of the pilot symbols after the first."""
        step = np.append(0.0, step)
        self.phases = self.phases + step
        turns = np.exp(-1j * step).astype(np.complex64)[self._combs.symbol_of]
        self._heard = self._heard * turns[:, None, None]

    def _freedom(self, posterior: Posterior, groups: Groups) -> Real:
        """The residual's degrees of freedom, ``(chains, groups)``."""
        used = np.einsum("ctiisg->cg", posterior.known)
        freedom: Real = np.maximum(self._combs.widths[groups] * len(self.phases) - used, 1e-4)
        return freedom

    def _learn_noise(self, posterior: Posterior, groups: Groups) -> None:
        energy = (abs(posterior.residual[:, 0]) ** 2).sum(axis=(1, 2))
        freedom, before = self._freedom(posterior, groups), self._noise
        self._noise = np.maximum(
            before * (energy.sum(axis=1) / freedom.sum(axis=1))[:, None], _FLOOR
        )
        local = (energy * before / self._noise).sum(axis=0) * self._local_noise[groups]
        self._local_noise[groups] = (local + _NOISE_PULL) / (freedom.sum(axis=0) + _NOISE_PULL)

    def _learn_priors(self, posterior: Posterior, groups: Groups) -> None:
        """Scale each factor by its terms' power over what their priors expected of it."""
        found, known = self._evidence(posterior)

        def ratio(axes: tuple[int, ...], users: slice) -> NDArray[np.float32]:
            """For these users together. It stays near 1 where the pilots tell little."""
            power, count = (x[:, users].sum(axes, keepdims=True) for x in (found, known))
            step: NDArray[np.float32] = (power + _STEP_PULL) / (count + _STEP_PULL)
            found[:, users] /= step
            return step

        for users in _KINDS:
            self._profile[:, users] *= ratio((1, 3, 4, 5), users)
        for factor, part, axes, pull in (
            (self._by_chain, _ALL, (2, 3, 5), _CHAIN_PULL),
            (self._by_group, groups, (0, 2, 3), _GROUP_PULL),
        ):
            power, count = (x.sum(axes, keepdims=True) for x in (found, known))
            step = (power + pull / factor[..., part]) / (count + pull)
            factor[..., part] *= step
            found /= step
        if not self.spread:
            return

        own, others = (ratio((0, 1, 2, 4, 5), users).ravel() for users in _KINDS)
        spread = self.spread * math.sqrt(own[1] / own[0])
        # Wrong phases look like fast motion, and too wide a spread would then never correct them.
        spread = min(max(spread, 10 * _BARELY_MOVING), self.spread + _FIRST_SPREAD, _WIDEST_SPREAD)
        # The power of sequence n grows as the spread to the power 2n. A precoder's nulls make the
        # leaks change faster than the MS's own channel, so they have a factor of their own.
        self._by_sequence[1:, :, 1:] *= others[1] / others[0] * (self.spread / spread) ** 2
        self._move(spread)

    def _may_move(self) -> bool:
        """A score test of a slope in time, in the MS's own channel or in the leaks."""
        self._move(_BARELY_MOVING)
        found, known = (x[:, :, :, 1] for x in self._evidence(self._solve(_ALL)))
        self._move(0.0)
        return any(
            (found - known)[:, users].sum() > _SIGNIFICANT * np.linalg.norm(known[:, users])
            for users in _KINDS
        )

    def _try_motion(self, groups: Groups) -> None:
        """Learn a moving channel, and keep it if it is much more likely than a still one."""
        still = copy.deepcopy(self, {id(self._combs): self._combs})
        self._move(_FIRST_SPREAD)
        self._learn(groups)
        # A false slope does much harm far from the pilots, so it has to prove itself. The still
        # model learns on first, or it would lose merely for having had fewer rounds.
        still._learn(groups)
        if self._likelihood(groups) < still._likelihood(groups) + _CONVINCING:
            vars(self).update(vars(still))

    def _likelihood(self, groups: Groups) -> float:
        """The logarithm of the pilots' density under the priors, but for a constant."""
        posterior = self._solve(groups)
        misfit = sum(np.linalg.norm(x[:, 0]) ** 2 for x in (posterior.means, posterior.residual))
        noise = np.log(self._noise * self._local_noise[groups]) @ self._combs.widths[groups]
        return -float(misfit + posterior.log_determinant + noise.sum() * len(self.phases))

    def _finish(self, posterior: Posterior) -> None:
        """Spread the terms and their errors over the subcarriers, and whiten the noise."""
        # The noise is correlated where the RF combiners overlap. Few residuals also show some
        # correlation by chance, so only what exceeds that is kept.
        chains, _, streams, _ = self._heard.shape
        rows = posterior.residual[:, 0].reshape(chains, -1).astype(np.complex128)
        rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-150)
        correlation = (rows @ rows.conj().T) * (1 - np.eye(chains))
        chance = chains * (chains - 1) / self._freedom(posterior, _ALL).sum(axis=1).mean()
        kept = np.clip(1 - chance / max(np.linalg.norm(correlation) ** 2, 1e-30), 0, 0.999)
        values, vectors = np.linalg.eigh(np.eye(chains) + kept * correlation)
        # Each pilot has the power of all the user's streams, which divided the noise.
        whitener = (vectors / np.sqrt(values)) @ vectors.conj().T / np.sqrt(self._noise.T * streams)
        self._front = whitener @ self._front

        combs, (users, orders) = self._combs, self._fitted
        rms = np.sqrt(self._priors(_ALL)[:, users, orders])
        polynomials = combs.polynomials.T.astype(np.float32)
        terms = np.tensordot(whitener.astype(np.complex64), posterior.means[:, 0] * rms, 1)
        # A user of whom nothing was fitted is left out. The MS itself never is.
        present, places = np.unique(users, return_inverse=True)
        gains = np.zeros((rms.shape[2], chains, len(present), streams, len(combs.group_of)), "F")
        for term, (place, order) in enumerate(zip(places, orders, strict=True)):
            spread_out = terms[:, term].swapaxes(0, 1).take(combs.group_of, axis=-1)
            gains[:, :, place] += spread_out * polynomials[order]
        self._gains = gains.reshape(len(gains), chains, -1, len(combs.group_of))
        unknown = (posterior.unknown * rms[:, :, None] * rms[:, :, :, None]).sum(axis=4)
        unknown = self._in_place(unknown).sum(axis=1)
        in_time = self._sequences[:, None] * self._sequences[..., None]
        errors = np.maximum(np.tensordot(in_time, unknown, ((1, 2), (2, 3))), 0)
        errors = (errors.take(combs.group_of, axis=-1) * polynomials**2).sum(axis=2)
        self._errors = (abs(whitener) ** 2 @ errors + self._local_noise[combs.group_of]).astype("f")


def _phase_step(posterior: Posterior) -> Real:
    """A Newton step for the later pilot symbols' phases, which interference had disturbed."""
    parts = (x.reshape(*x.shape[:2], -1) for x in (posterior.means, posterior.residual))
    coupling = np.concatenate([np.vecdot(x[:, :, None], x[:, None]) for x in parts]).sum(0, "D")
    curvature = coupling.real[1:, 1:] - np.diag(coupling.real[1:, 0])
    # Motion can stand in for a turn, and then leaves it almost free.
    values, vectors = np.linalg.eigh(curvature)
    step: Real = vectors @ (vectors.T @ coupling.imag[1:, 0] / (abs(values) + 1))
    return step.clip(-0.5, 0.5)


def _covariance(vectors: Complex) -> Complex:
    rows = vectors.reshape(-1, vectors.shape[-1])
    return rows.T @ rows.conj() / len(rows)


def _axes(total: Complex, residual: Complex, freedom: int) -> Complex:
    """The eigenvectors of the residual, or of all that is heard where the residual is white."""
    total, residual = (each / max(each.trace().real, 1e-300) for each in (total, residual))
    # By chance alone, ``colour`` would be about 1 / freedom.
    colour = float(np.linalg.norm(residual - np.eye(len(total)) / len(total))) ** 2
    weight = max(1 - 2 / max(freedom * colour, 1e-30), 0.0)
    axes: Complex = np.linalg.eigh(weight * residual + 0.003 * total).eigenvectors
    return axes
