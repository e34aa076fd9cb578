"""The search for a posterior's mode, from which most samplers start.

1. Draw candidates from the priors, and climb from the best few and from a few at random.
2. At the highest mode, measure the curvature, and from it set the partial centring and whitening.
3. Keep any other mode that is nearly as high, so that chains start there too and R-hat can tell.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesepi._errors import InputError
from bayesepi._progress import Work
from bayesepi._random import stream
from bayesepi.inference.bfgs import MAX_DENSE, covariance_root, maximise
from bayesepi.inference.log_density import Density
from bayesepi.inference.reparam.transform import PartialCentring, Reparameterisation
from bayesepi.inference.unconstrained import Coordinates
from bayesepi.problem.problem import Problem

_CANDIDATES = 400
_CENTRING_ROUNDS = 4
# A second mode within this log density of the best gets chains too, so that R-hat can tell.
_RIVAL_GAP = 3.0


@dataclass
class Modes:
    """`reparam` has the best mode at its origin; `points` holds it and its rivals there."""

    problem: Problem
    density: Density
    coordinates: Coordinates
    reparam: Reparameterisation
    points: list[np.ndarray]

    def starting_point(self, rng: np.random.Generator, chain: int) -> np.ndarray:
        """A random point around a mode, checked to be no less likely than a typical draw.

        The chains take the modes in turn, so that none is left out by chance.
        """
        mode = self.points[chain % len(self.points)]
        least = self.reparam.with_gradient(mode)[0] - len(mode) - 5
        offset = rng.standard_normal(len(mode))
        for _ in range(40):
            if self.reparam.with_gradient(mode + offset)[0] > least:
                break
            offset *= -0.6
        return mode + offset


def find_modes(problem: Problem, seed: int, progress: bool = False) -> Modes:
    """Climb from the best and from some random draws of the prior, and keep the highest mode."""
    with Work("Compiling, and searching for a starting point", progress):
        return _search(problem, seed)


def require_possible(problem: Problem, density: Density, seed: int) -> None:
    """Refuse priors of which no draw can explain the data, as `find_modes` does."""
    drawn = problem.parameters.draw(_CANDIDATES, seed)
    with np.errstate(all="ignore"):
        points = Coordinates(problem).to_vector(drawn)
    if not any(np.isfinite(density.with_gradient(point)[0]) for point in points):
        raise InputError(_why_impossible(problem, drawn))


def _search(problem: Problem, seed: int) -> Modes:
    density, coordinates = Density(problem), Coordinates(problem)
    drawn = problem.parameters.draw(_CANDIDATES, seed)
    with np.errstate(all="ignore"):
        candidates = coordinates.to_vector(drawn)
        candidates = candidates[np.isfinite(candidates).all(axis=1)]
        scales = np.subtract(*np.percentile(candidates, [84, 16], axis=0)) / 2
        noise = [
            (coordinates.cells[name], coordinates.cells[each.scaled_by].start)
            for name, each in coordinates.unknowns.items()
            if each.scaled_by
        ]
        # The joint mode of noise and its scale is a poor guide, so scales are first held still.
        held = scales.copy()
        for cells, scale in noise:
            candidates[:, scale], held[scale] = np.median(candidates[:, scale]), 0.0
            candidates[::2, cells] = 0.0
        # A climb that strays among very high rates would take a thousand times as long a step.
        for cap_steps in (True, False):
            target = partial(density.with_gradient, cap_steps=cap_steps)
            heights = np.array([target(point)[0] for point in candidates])
            finite = np.flatnonzero(np.isfinite(heights))
            if finite.size:
                break
        if not finite.size:
            raise InputError(_why_impossible(problem, drawn))
        each_kind = 6 if density.size <= 30 else 3
        picks = [*finite[np.argsort(-heights[finite])[:each_kind]]]
        picks += list(stream(seed, "starts").choice(finite, each_kind))
        peaks = [maximise(target, candidates[i], held) for i in dict.fromkeys(picks)]
        (_, highest), *others = sorted(peaks, key=lambda peak: -peak[0])
        best, mode = maximise(density.with_gradient, highest, held)
        reparam = _reparam(density, mode, scales, noise)
        modes = [np.zeros(density.size)]
        for height, point in others:
            z = reparam.from_model(point)
            is_new = (
                min(np.linalg.norm(z - other) for other in [*modes, reparam.from_model(mode)]) > 3
            )
            if height > best - _RIVAL_GAP and is_new and np.isfinite(reparam.with_gradient(z)[0]):
                modes.append(z)
    return Modes(problem, density, coordinates, reparam, modes)


def _reparam(
    density: Density,
    mode: np.ndarray,
    scales: np.ndarray,
    noise: list[tuple[slice, int]],
) -> Reparameterisation:
    """Coordinates in which `mode` is the origin, with the identity as its curvature.

    The centring and the mode depend on each other, so a few rounds find each in turn.
    """
    program, origin = density.gradient_program, np.zeros(density.size)
    if density.size > MAX_DENSE:
        return Reparameterisation(program, mode)
    centred = Reparameterisation(program, origin)
    for _ in range(_CENTRING_ROUNDS if noise else 0):
        blocks = []
        for cells, scale in noise:
            # With all else fixed: a step that the data tie to another parameter must not move alone.
            only = np.zeros(density.size)
            only[cells] = 1.0
            root = covariance_root(density.with_gradient, mode, only)[cells]
            variances, basis = np.linalg.eigh(root @ root.T)
            blocks.append(
                PartialCentring(cells, scale, mode[scale], basis, np.clip(1 - variances, 0, 1))
            )
        centred = Reparameterisation(program, origin, blocks=blocks)

        def near(u: np.ndarray, centred: Reparameterisation = centred) -> tuple[float, np.ndarray]:
            # The weights hold only near the scale at which they were found.
            logp, gradient = centred.with_gradient(u)
            for block in centred.blocks:
                logp -= (u[block.scale] - block.reference) ** 2
                gradient[block.scale] -= 2 * (u[block.scale] - block.reference)
            return logp, gradient

        mode = centred.to_model(maximise(near, centred.from_model(mode), scales)[1])
    centre = centred.from_model(mode)
    return Reparameterisation(
        program, centre, covariance_root(centred.with_gradient, centre, scales), centred.blocks
    )


def _why_impossible(problem: Problem, drawn: dict[str, np.ndarray]) -> str:
    parameters = problem.parameters
    solutions = parameters.solve(parameters.values(drawn, problem.axis), _CANDIDATES, problem.axis)
    opening = f"None of {_CANDIDATES} draws from the priors can explain the data"
    if solutions.status.all():
        return f"{opening}: {parameters.describe_failure(solutions, problem.axis)}"
    return (
        f"{opening}: the log density or its gradient is not finite. Check that noise parameters are "
        "positive, and that no rate takes a root or a logarithm of a compartment that starts at 0."
    )
