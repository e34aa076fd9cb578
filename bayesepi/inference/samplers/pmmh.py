"""Particle marginal Metropolis-Hastings (Andrieu et al. 2010, doi:10.1111/j.1467-9868.2009.00736.x).

A particle filter's estimate stands for the likelihood. It is unbiased, and a point keeps its estimate
for as long as the chain stays there, so the draws are exact for any number of particles.

The chains start around the deterministic model's mode. The warm-up comes in rounds, after each of
which the proposal is learnt, and the particles are set so that the estimate's variance is near 1
(Doucet et al. 2015, doi:10.1093/biomet/asu075). Both are frozen before the first draw is kept.
"""

import copy
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesepi._errors import InputError
from bayesepi._progress import Work
from bayesepi._random import stream
from bayesepi.analysis import computation
from bayesepi.analysis.findings import Finding
from bayesepi.inference.log_density import prior_graphs
from bayesepi.inference.mode_search import find_modes
from bayesepi.inference.particles import proposals
from bayesepi.inference.particles.filtering import Filter, Layout
from bayesepi.inference.particles.kernel import ENDED
from bayesepi.inference.particles.proposals import STEPS, Shape
from bayesepi.inference.samplers.base import (
    Chains,
    Sampled,
    Sampler,
    Settings,
    kept_after_interrupt,
    side_by_side,
)
from bayesepi.inference.unconstrained import Coordinates
from bayesepi.problem.graphs import graph_values
from bayesepi.problem.problem import Problem
from bayesepi.solver.vm.assembler import Program

_TARGET_VARIANCE = 1.5
# With fewer, a step's own cost would outweigh the filter's.
_MIN_PARTICLES, MAX_PARTICLES = 256, 32_768
# Each round's share of the warm-up. In the first two, a lucky estimate is not allowed to hold a chain.
_ROUNDS, _LOOSE_ROUNDS = (0.08, 0.12, 0.2, 0.25, 0.35), 2
# It goes on while the mean square of some coordinate, which should be 1, is above this.
_SETTLED, _MAX_FURTHER_ROUNDS = 1.25, 8
_POINTS_MEASURED, _REPLICATES = 12, 6
_CANDIDATES = 100


class Pmmh(Sampler):
    min_tune, can_go_on, is_for_stochastic_models = 50, True, True
    remedy = "Raise draws= and tune=, or fix parameters that the data cannot tell apart."

    def runs(self, problem: Problem, settings: Settings) -> Iterator[Chains]:
        with Work("Compiling, and searching for a starting point", settings.progress):
            target = _Target(problem)
            shape, starts, particles = _start(target, settings)
        chains = [
            _Chain(target, x, stream(settings.seed, f"chain {k}")) for k, x in enumerate(starts)
        ]
        for chain in chains:
            chain.retune(shape, np.full(len(STEPS), 1 / len(STEPS)), particles)
        warm_up, length = _WarmUp(chains, settings), settings.draws
        warm_up.run()
        while True:
            attrs = {
                "particles": chains[0].filter.particles,
                "likelihood_variance": warm_up.variance,
            }
            records = _records(chains, length)
            result = _drawn(chains, records, settings, attrs)
            if "interrupted" in result.attrs and length > settings.draws:
                raise KeyboardInterrupt
            yield result
            # A run that has not converged becomes warm-up for one of twice its length.
            warm_up.learn(records)
            length *= 2

    def paths(self, problem: Problem, chains: Chains) -> np.ndarray:
        """Each draw's particle is stepped again by itself, with the random numbers that it had."""
        traces = chains.stats.pop("trace")
        points, flat = (x.reshape(-1, x.shape[-1]) for x in (chains.points, traces))
        values = problem.parameters.values(
            Coordinates(problem).to_free_values(points), problem.axis
        )
        solutions = problem.parameters.run(values, problem.axis, flat[:, 0], flat[:, 1:]).values
        return solutions.reshape(*traces.shape[:2], *solutions.shape[1:])

    def findings(self, sampled: Sampled) -> list[Finding]:
        attrs: Mapping[str, Any] = sampled.attrs
        own = computation.particles(attrs["particles"], attrs["likelihood_variance"])
        return [*super().findings(sampled), own]


class _Target:
    """From an unconstrained point to its log prior, and all that the filter reads."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.layout, self.coordinates = problem, Layout(problem), Coordinates(problem)
        inputs, free_values, terms = prior_graphs(problem)
        numbers = pt.as_tensor(self.layout.inputs(graph_values(problem, free_values)))
        results = [pt.add(0.0, *terms), pt.specify_shape(numbers, (self.layout.size,))]
        self._program, self._lock = Program(inputs, results), threading.Lock()
        # No report of a count can raise the likelihood, so a hopeless filter may stop early.
        self.only_falls = all(each.family.whole for each in problem.observers.values())

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        with self._lock:
            out = self._program(point)
        return (out[0] if np.isfinite(out).all() else -np.inf), out[1:]


class _Chain:
    """`height` is the log of the posterior's estimate at `point`."""

    def __init__(self, target: _Target, point: np.ndarray, rng: np.random.Generator) -> None:
        self.target, self.point, self.rng = target, point, rng
        self.done = self.failures = 0
        self.height, self.trace = -np.inf, np.zeros(len(target.problem.axis) + 1, np.int64)

    def retune(self, shape: Shape, chances: np.ndarray, particles: int) -> None:
        self.shape, self.chances = shape, chances
        self.filter = Filter(self.target.layout, particles, keeps_ancestors=True)
        self.z, self.reference = shape.from_model(self.point)

    def tried(self, point: np.ndarray, least: float) -> bool:
        """Move to `point` if its estimate is above `least`."""
        (prior, inputs), key, u = (
            self.target(point),
            int(self.rng.integers(2**63)),
            self.rng.random(),
        )
        if prior == -np.inf:
            return False
        height = prior + self.filter(
            inputs, key, least - prior if self.target.only_falls else -np.inf
        )
        self.failures += self.filter.failure is not None and self.filter.failure.status != ENDED
        if not height > least:
            return False
        self.point, self.height, self.trace = point, height, np.r_[key, self.filter.lineage(u)]
        return True

    def run(
        self, record: dict[str, np.ndarray], stop: threading.Event, is_loose: bool = False
    ) -> None:
        for k in range(len(record["lp"])):
            if stop.is_set():
                return
            if self.height == -np.inf or (is_loose and k % 4 == 0):
                self.tried(self.point, -np.inf)
            step = self.chances.cumsum()[:-1].searchsorted(self.rng.random())
            z = proposals.moved(self.z, STEPS[step], self.rng)
            with np.errstate(all="ignore"):
                point = self.shape.to_model(z)
                _, reference = self.shape.from_model(point)
                least = self.height + reference - self.reference + np.log(self.rng.random())
            jump = 0.0
            if np.isfinite(reference) and self.tried(point, least):
                jump, self.z, self.reference = np.sum((z - self.z) ** 2), z, reference
            record["points"][k], record["lp"][k], record["trace"][k] = (
                self.point,
                self.height,
                self.trace,
            )
            record["step"][k], record["jump"][k] = step, jump
            self.done += 1


def _records(chains: list[_Chain], length: int) -> dict[str, np.ndarray]:
    shape, first = (len(chains), length), chains[0]
    return {
        "points": np.zeros((*shape, len(first.point))),
        "trace": np.zeros((*shape, len(first.trace)), np.int64),
        "step": np.zeros(shape, int),
        "lp": np.zeros(shape),
        "jump": np.zeros(shape),
    }


def _advance(
    chains: list[_Chain], records: dict[str, np.ndarray], cores: int, is_loose: bool
) -> None:
    jobs: list[Callable[[threading.Event], None]] = [
        partial(chain.run, {name: x[k] for name, x in records.items()}, is_loose=is_loose)
        for k, chain in enumerate(chains)
    ]
    side_by_side(jobs, cores)


class _WarmUp:
    """`variance` is that of the log likelihood, with the particles that it chose last."""

    def __init__(self, chains: list[_Chain], settings: Settings) -> None:
        self._chains, self._settings = chains, settings
        self._rng, self.variance = stream(settings.seed, "warm-up"), np.nan
        self._draws = np.empty((len(chains), 0, len(chains[0].point)))

    def run(self) -> None:
        chains, settings = self._chains, self._settings
        total = settings.chains * settings.tune
        with Work(
            "Warming up", settings.progress, total, lambda: sum(c.done for c in chains)
        ) as work:
            for number, share in enumerate(_ROUNDS):
                is_settled = self._round(share, is_loose=number < _LOOSE_ROUNDS)
            work.text = "Warming up for longer, as the chains still find new ground"
            for _ in range(_MAX_FURTHER_ROUNDS):
                if is_settled:
                    break
                work.total += total * _ROUNDS[-1]
                is_settled = self._round(_ROUNDS[-1], is_loose=False)

    def _round(self, share: float, is_loose: bool) -> bool:
        """It returns whether the draws spread no further than the proposal expected."""
        records = _records(self._chains, max(round(share * self._settings.tune), 4))
        _advance(self._chains, records, self._settings.cores, is_loose)
        z, _ = self._chains[0].shape.from_model(np.concatenate(records["points"]))
        self.learn(records, is_loose)
        return bool((z**2).mean(axis=0).max() < _SETTLED)

    def learn(self, records: dict[str, np.ndarray], is_loose: bool = False) -> None:
        first, latest, settings = self._chains[0], records["points"], self._settings
        if (
            is_loose
        ):  # Those chains are still on their way, and their draws are not the posterior's.
            draws, chances = latest[:, latest.shape[1] // 2 :], first.chances
        else:
            kept = self._draws[:, -latest.shape[1] :]
            draws = self._draws = np.concatenate([kept, latest], axis=1)
            chances = proposals.chances_of_steps(records["step"].ravel(), records["jump"].ravel())
        shape = proposals.learnt(first.shape, first.target.coordinates, draws, self._rng)
        points, particles = (
            self._rng.choice(np.concatenate(latest), _POINTS_MEASURED),
            first.filter.particles,
        )
        variance = _variance(first.target, points, particles, self._rng, settings.cores)
        if not is_loose:  # One measurement is rough, and the last was of the same posterior.
            variance = (variance + self.variance) / 2
        wanted = settings.particles or _particles_for(variance, particles)
        self.variance = variance * particles / wanted
        for chain in self._chains:
            chain.retune(shape, chances, wanted)
            chain.tried(chain.point, -np.inf)


def _variance(
    target: _Target, points: np.ndarray, particles: int, rng: np.random.Generator, cores: int
) -> float:
    """Of the log likelihood at a point, on average."""

    def at(point: np.ndarray, keys: np.ndarray) -> float:
        filter_, inputs = Filter(target.layout, particles), target(point)[1]
        estimates = np.array([filter_(inputs, int(key)) for key in keys])
        # A filter that fails does as much harm as one that is far too low.
        return (
            np.var(np.maximum(estimates - estimates.max(), -6), ddof=1)
            if estimates.max() > -np.inf
            else 9.0
        )

    with ThreadPoolExecutor(cores) as pool:
        return float(
            np.mean(
                list(pool.map(at, points, rng.integers(2**63, size=(len(points), _REPLICATES))))
            )
        )


def _particles_for(variance: float, particles: int) -> int:
    wanted = particles * np.clip(variance / _TARGET_VARIANCE, 0.25, 4)
    return int(np.clip(32 * np.ceil(wanted / 32), _MIN_PARTICLES, MAX_PARTICLES))


def _drawn(
    chains: list[_Chain], records: dict[str, np.ndarray], settings: Settings, attrs: dict[str, Any]
) -> Chains:
    for chain in chains:
        chain.done = chain.failures = 0
        if chain.height == -np.inf:
            raise InputError(_why_impossible(chain.target, chain.point, chain.filter.particles))
    stats = {name: records[name] for name in ("lp", "trace")} | {"accepted": records["jump"]}
    result = Chains(records["points"], stats, attrs=attrs)
    text = f"Sampling with {attrs['particles']:,} particles"
    with Work(text, settings.progress, records["lp"].size, lambda: sum(c.done for c in chains)):
        try:
            _advance(chains, records, settings.cores, is_loose=False)
        except KeyboardInterrupt:
            result = kept_after_interrupt(result, [each.done for each in chains])
            result.attrs |= attrs
    result.stats["accepted"] = result.stats["accepted"] > 0
    result.failed_solves = sum(each.failures for each in chains)
    return result


def _start(target: _Target, settings: Settings) -> tuple[Shape, list[np.ndarray], int]:
    """The best of some points around the deterministic mode, and of some draws of the priors."""
    problem, rng = target.problem, stream(settings.seed, "starts")
    with np.errstate(all="ignore"):
        drawn = target.coordinates.to_vector(problem.parameters.draw(_CANDIDATES, settings.seed))
    drawn = drawn[np.isfinite(drawn).all(axis=1)]
    around = _around_the_mode(problem, settings.seed, rng)
    candidates = np.r_[around[:_CANDIDATES], drawn] if len(around) else drawn
    particles = settings.particles or _MIN_PARTICLES
    while True:
        filter_, heights = Filter(target.layout, particles), np.full(len(candidates), -np.inf)
        for k, (prior, inputs) in enumerate(map(target, candidates)):
            if prior > -np.inf:
                heights[k] = prior + filter_(inputs, int(rng.integers(2**63)))
        if found := np.count_nonzero(heights > -np.inf):
            break
        if settings.particles or 4 * particles > MAX_PARTICLES:
            raise InputError(_why_impossible(target, candidates[0], particles))
        particles *= 4
    best = candidates[np.argsort(-heights)[np.arange(settings.chains) % found]]
    # Chance in the process widens the posterior beyond the deterministic model's.
    spread = 2 * Shape.of(around).root if len(around) else np.diag(drawn.std(axis=0) / 3)
    return Shape(best[0], spread), list(best), particles


def _around_the_mode(problem: Problem, seed: int, rng: np.random.Generator) -> np.ndarray:
    """The deterministic model's mode, and then draws near it. There are none if it has no mode."""
    smooth = copy.copy(problem)
    smooth.observers = {column: copy.copy(each) for column, each in problem.observers.items()}
    for observer in smooth.observers.values():
        if observer.observation.noise == "exact":
            observer.observation = replace(observer.observation, noise="poisson")
    with suppress(InputError):
        modes = find_modes(smooth, seed)
        z = rng.standard_normal((_CANDIDATES + 20 * modes.density.size, modes.density.size))
        z[: len(modes.points)] = modes.points
        points = modes.reparam.to_model(z)
        return points[np.isfinite(points).all(axis=1)]
    return np.empty(0)


def _why_impossible(target: _Target, point: np.ndarray, particles: int) -> str:
    filter_ = Filter(target.layout, particles)
    filter_(target(point)[1], 0)
    reason = (
        filter_.why_it_failed() if filter_.failure else "it does so only by luck. Raise particles=."
    )
    return f"No starting point was found that explains the data. At the likeliest, {reason}"
