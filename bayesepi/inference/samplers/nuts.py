"""The course of a NUTS fit: pilot runs that improve the coordinates, the main run, and any more.

The sampler itself is nutpie's No-U-Turn sampler (Hoffman and Gelman 2014, arXiv:1111.4246). The
warm-up departs from the usual one: chains start around the mode, in coordinates whitened by its
curvature, and up to three short runs of all chains are pooled to learn better ones. Only the last
run's draws are kept, and within a run the coordinates never change.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bayesepi._progress import Work
from bayesepi._random import stream
from bayesepi.analysis import computation
from bayesepi.analysis.convergence import MAX_DIVERGING
from bayesepi.analysis.findings import Finding
from bayesepi.inference.mode_search import Modes, find_modes
from bayesepi.inference.reparam.adaptation import adapt
from bayesepi.inference.samplers import nutpie_chains
from bayesepi.inference.samplers.base import Chains, Sampled, Sampler, Settings
from bayesepi.problem.problem import Problem

# Shares of `tune`: each pilot adapts, then draws. The main run adapts for the rest.
_PILOT_TUNE, _PILOT_DRAWS = 0.06, 0.18
MIN_TUNE_FOR_PILOTS = 300
# With fewer leapfrog steps a draw, and less correlation between draws, another pilot gains nothing.
_FEW_STEPS, _LITTLE_CORRELATION = 9, 0.5
# A narrow direction turns back before a wide one has moved, so short paths are worth extending.
_MIN_DEPTH = 3
# Early coordinates can be poor, and then a long trajectory buys little.
_PILOT_DEPTHS = (6, 6, 7)
_MAX_DRAWS_LEARNT_FROM = 500
# A draw that diverges or accepts less than this has met a part that the step is too long for.
_STALLED_BELOW, _MAX_STALLED = 0.3, 0.02
# Each new attempt at the main run aims at this share of the last one's rejections.
_CAUTION = 0.4


class Nuts(Sampler):
    min_tune = 10
    can_go_on = True
    remedy = "Leave out draws=, and sampling goes on until it converges or says why it cannot."

    def runs(self, problem: Problem, settings: Settings) -> Iterator[Chains]:
        course = _Course(find_modes(problem, settings.seed, settings.progress), settings)
        chains = course.main_run()
        while True:
            chains.failed_solves = sum(run.failed_solves for run in course.history)
            yield chains
            chains = Chains.joined([chains, course.further_run(chains.points.shape[1])])

    def steps_per_draw(self, sampled: Sampled) -> float:
        return float(sampled.sample_stats["n_steps"].mean())

    def findings(self, sampled: Sampled) -> list[Finding]:
        convergence, *rest = super().findings(sampled)
        return [convergence, computation.divergences(sampled.convergence, sampled.attrs), *rest]

    def is_doubtful(self, sampled: Sampled) -> bool:
        return super().is_doubtful(sampled) or sampled.convergence.diverges_often

    def verdict(self, sampled: Sampled) -> str:
        state = sampled.convergence
        remedy = computation.divergences(state, sampled.attrs).advice
        return f"{state} {remedy}" if state.diverges_often else str(state)


class _Course:
    """Each chain goes on from its own last point, so chains in separate modes stay there to be seen."""

    def __init__(self, modes: Modes, settings: Settings) -> None:
        self._modes, self._settings = modes, settings
        self._reparam, self._tune = modes.reparam, settings.tune
        self._rejections = 1 - settings.target_accept
        self._drawn = np.zeros(1, dtype=np.int64)
        self.history: list[Chains] = []

    def main_run(self) -> Chains:
        """Warm up and draw. A run that stalls or diverges counts as more warm-up, and is repeated."""
        settings = self._settings
        with self._work("Warming up", settings.tune + settings.draws) as work:
            self._pilots()
            # A ridge map fits worst in the tails, which a step tuned to the bulk would not survive.
            self._rejections *= _CAUTION if self._reparam.ridge else 1
            work.text = "Sampling"
            attempts = [self._draw(settings.draws)]
        while "interrupted" not in attempts[-1].attrs and self._is_worth_repeating(attempts):
            self._rejections *= _CAUTION
            with self._work("Sampling again with shorter steps", self._tune + settings.draws):
                self._learn()  # It met a region that the pilots had not seen.
                attempts.append(self._draw(settings.draws))
        return attempts[-1] if "interrupted" in attempts[-1].attrs else min(attempts, key=_trouble)

    def further_run(self, draws: int) -> Chains:
        self._tune = min(self._tune, MIN_TUNE_FOR_PILOTS)
        text = f"Not converged yet; going on to {2 * draws:,} draws a chain"
        with self._work(text, self._tune + draws):
            self._learn()
            return self._run(self._tune, draws, mindepth=_MIN_DEPTH)

    def _pilots(self) -> None:
        tune = self._settings.tune
        if tune < MIN_TUNE_FOR_PILOTS or self._reparam.matrix is None:
            return
        lengths = round(_PILOT_TUNE * tune), round(_PILOT_DRAWS * tune)
        for depth in _PILOT_DEPTHS:
            self._tune -= sum(lengths)
            if _mixes_freely(self._run(*lengths, maxdepth=depth)):
                break
            self._learn()

    def _is_worth_repeating(self, attempts: list[Chains]) -> bool:
        last = attempts[-1]
        if len(attempts) == 1 and self._reparam.ridge and _stalled_share(last) > _MAX_STALLED:
            return True
        # Shorter steps do not help where paths end at the edge of what the model allows.
        is_helping = len(attempts) == 1 or _trouble(last) < _trouble(attempts[-2])
        diverges = last.stats["diverging"].mean() > MAX_DIVERGING
        return self._settings.until_converged and diverges and is_helping and len(attempts) < 3

    def _learn(self) -> None:
        points = [
            run.points[:, :: -(-run.points.shape[1] // _MAX_DRAWS_LEARNT_FROM)]
            for run in self.history
        ]
        self._reparam = adapt(
            self._reparam, self._modes.coordinates, np.concatenate(points, axis=1)
        )

    def _draw(self, draws: int) -> Chains:
        return self._run(self._tune, draws, keep_if_interrupted=True, mindepth=_MIN_DEPTH)

    def _run(self, tune: int, draws: int, **options: Any) -> Chains:
        rng = stream(self._settings.seed, f"run {len(self.history)}")
        if self.history:
            starts = list(self._reparam.from_model(self.history[-1].points[:, -1]))
        else:
            starts = [self._modes.starting_point(rng, i) for i in range(self._settings.chains)]
        settings = replace(
            self._settings,
            tune=tune,
            draws=draws,
            seed=int(rng.integers(2**32)),
            target_accept=1 - self._rejections,
        )
        chains = nutpie_chains.run(self._reparam, starts, settings, self._drawn, **options)
        chains.attrs["target_accept_used"] = settings.target_accept
        self.history.append(chains)
        return chains

    def _work(self, text: str, iterations: int) -> Work:
        self._drawn[0] = 0
        total = self._settings.chains * iterations
        return Work(text, self._settings.progress, total, lambda: self._drawn[0])


def _mixes_freely(pilot: Chains) -> bool:
    jumps = np.mean(np.diff(pilot.points, axis=1) ** 2, axis=(0, 1))
    is_loose = jumps > 2 * (1 - _LITTLE_CORRELATION) * pilot.points.var(axis=(0, 1))
    return bool(pilot.stats["n_steps"].mean() < _FEW_STEPS and is_loose.all())


def _stalled_share(chains: Chains) -> float:
    return np.mean(chains.stats["diverging"] | (chains.stats["acceptance_rate"] < _STALLED_BELOW))


def _trouble(chains: Chains) -> float:
    return _stalled_share(chains) + chains.stats["diverging"].mean()
