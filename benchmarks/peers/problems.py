"""The five problems, stated once: equations, priors and data.

The equations are plain arithmetic, so NumPy, Numba, JAX and PyTensor all run the same lines. As an
expert would, they leave out compartments that feed nothing observed. Stan and bayesepi have their
own statement of the equations, which the table checks by comparing gradients.
"""

import csv
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

DATA = Path(__file__).resolve().parents[2] / "data"
TOLERANCE = 1e-6  # relative and absolute
TARGET_ACCEPT = 0.9
MEAN_FLOOR = 1e-9  # keeps a difference of two rounded totals a valid mean

Values = Mapping[str, Any]


@dataclass(frozen=True)
class Prior:
    """A PyMC family and its arguments. `PositiveNormal` is a normal cut at 0."""

    family: str
    arguments: tuple[float, ...]
    typical: float  # in the posterior's bulk: gradients are timed and peers' chains start here

    @property
    def bounds(self) -> tuple[float, ...] | None:
        return {"Uniform": self.arguments, "Beta": (0.0, 1.0)}.get(self.family)

    @property
    def unconstrained(self) -> float:
        """The typical value on the log or logit scale, where every tool samples."""
        if self.bounds is None:
            return float(np.log(self.typical))
        low, high = self.bounds
        return float(np.log((self.typical - low) / (high - self.typical)))


@dataclass(frozen=True)
class Walk:
    """The prior of `log_beta`, which has one value for each stretch between switches.

    The first is normal, and each later one is a normal step with the sd `beta_scale` from the last.
    The peers sample the values themselves (the centred form). The counts pin down sums of steps, so
    standardised steps would lie on a thin ridge that bends with the sd.
    """

    first: tuple[float, float]  # mean and sd
    typical: np.ndarray


@dataclass(frozen=True)
class Series:
    """Negative binomial counts of a sum of states, or of its daily increments."""

    column: str
    states: tuple[int, ...]
    increments: bool
    days: np.ndarray
    counts: np.ndarray

    @property
    def overdispersion(self) -> str:
        return f"{self.column}_overdispersion"

    def mean(self, path: Any) -> Any:
        """The expected counts, where `path[k]` is state k on every day from day 0."""
        level = sum(path[state] for state in self.states)
        mean = level[self.days] - level[self.days - 1] if self.increments else level[self.days]
        return mean + MEAN_FLOOR


@dataclass(frozen=True)
class Problem:
    """`rates(y, t, p, switch)` takes `p` in the order of `rate_names`.

    `switch` starts at 0 and flips between 0 and 1 on each of `switch_days`. With a `walk`, `p`
    holds only the transmission rate, which takes its next value on each of those days.
    """

    name: str
    priors: dict[str, Prior]
    rate_names: tuple[str, ...]
    rates: Callable[..., tuple]
    initial: Callable[[Values], tuple]
    series: tuple[Series, ...]
    switch_days: tuple[int, ...] = ()
    dense_mass: bool = True
    walk: Walk | None = None

    @property
    def days(self) -> int:
        return max(int(series.days[-1]) for series in self.series)

    @property
    def typical(self) -> dict[str, Any]:
        walk = {"log_beta": self.walk.typical} if self.walk else {}
        return {name: prior.typical for name, prior in self.priors.items()} | walk

    @property
    def unconstrained(self) -> dict[str, Any]:
        """The typical values in the coordinates in which gradients are compared."""
        return self.typical | {name: prior.unconstrained for name, prior in self.priors.items()}

    @property
    def state_shape(self) -> tuple[int, ...]:
        return np.shape(self.initial(self.typical))

    @property
    def segments(self) -> list[tuple[np.ndarray, float]]:
        """Each smooth stretch: its days, both ends included, and its switch."""
        edges = pairwise((0, *self.switch_days, self.days))
        return [(np.arange(a, b + 1.0), float(k % 2)) for k, (a, b) in enumerate(edges)]

    def segment_by_step(self, steps_a_day: int) -> np.ndarray:
        """The stretch in which each of a solver's fixed steps lies."""
        lengths = [steps_a_day * (len(days) - 1) for days, _ in self.segments]
        return np.repeat(np.arange(len(lengths)), lengths)

    def rate_values(self, values: Values, arrays: Any = np) -> Any:
        """`p`, or a walk's rate in every stretch. `arrays` is NumPy or a module like it."""
        if self.walk:
            return arrays.exp(values["log_beta"])
        return arrays.stack([values[name] for name in self.rate_names])

    def in_segment(self, rate_values: Any, k: int) -> Any:
        """`p` in stretch `k`."""
        return rate_values[k : k + 1] if self.walk else rate_values

    def by_scalar(self, values: Values) -> dict[str, Any]:
        """Each unknown's entry, with the walk's split along its last axis into `log_beta[k]`."""
        scalars = {name: values[name] for name in self.priors}
        if self.walk:
            weeks = np.moveaxis(np.asarray(values["log_beta"]), -1, 0)
            scalars |= {f"log_beta[{k}]": week for k, week in enumerate(weeks)}
        return scalars

    def labelled(self, vector: Any, names: Iterable[str]) -> dict[str, Any]:
        """`by_scalar` for a vector that holds the unknowns end to end, in the order of `names`."""
        return self.by_scalar(by_name(vector, {name: self.typical[name] for name in names}))


def by_name(vector: np.ndarray, like: Values) -> dict[str, np.ndarray]:
    """Cut a vector into pieces with the names, order and shapes of those in `like`."""
    pieces = np.split(vector, np.cumsum([np.size(value) for value in like.values()])[:-1])
    return {n: piece.reshape(np.shape(like[n])) for n, piece in zip(like, pieces, strict=True)}


def read_table(name: str, last: str = "9999") -> list[dict[str, str]]:
    with (DATA / f"{name}.csv").open() as file:
        return [row for row in csv.DictReader(file) if row["date"] <= last]


def _column(rows: list[dict[str, str]], name: str) -> np.ndarray:
    return np.array([int(row[name]) for row in rows])


def _log_normal(median: float, sigma: float, typical: float) -> Prior:
    return Prior("LogNormal", (float(np.log(median)), sigma), typical)


def _school_rates(y: Any, t: Any, p: Any, switch: Any) -> tuple:
    infections = p[0] * y[0] * y[1] / 763.0
    return -infections, infections - p[1] * y[1]


def school() -> Problem:
    """SIR at the boarding school; day 0 is 1978-01-21."""
    in_bed = _column(read_table("boarding_school"), "in_bed")
    return Problem(
        "school",
        {
            "beta": Prior("PositiveNormal", (2.0, 1.0), 1.7),
            "gamma": Prior("PositiveNormal", (0.4, 0.5), 0.5),
            "in_bed_overdispersion": Prior("Exponential", (5.0,), 0.12),
        },
        ("beta", "gamma"),
        _school_rates,
        lambda values: (762.0, 1.0),
        (Series("in_bed", (1,), False, np.arange(1, len(in_bed) + 1), in_bed),),
        dense_mass=False,
    )


def _seir_caq_rates(y: Any, t: Any, p: Any, switch: Any) -> tuple:
    S, Sq, E, Eq, I1, I2, I3, A = y[0], y[1], y[2], y[3], y[4], y[5], y[6], y[7]
    beta, rho, phi, epsilon, eta, theta1, theta2 = p[0], p[1], p[2], p[3], p[4], p[5], p[6]
    alpha, gamma, omega = 1 / 5.2, 0.1, 1 / 14
    contacts = beta * (epsilon * E + I1 + I2 + I3 + A) * S
    quarantined = rho * (1 - phi) * contacts - omega * Sq
    onsets = alpha * eta * E
    return (
        -phi * contacts - quarantined,
        quarantined,
        (1 - rho) * phi * contacts - alpha * E,
        rho * phi * contacts - alpha * Eq,
        0.50 * onsets - gamma * I1,
        0.35 * onsets - gamma * I2,
        0.15 * onsets - gamma * I3,
        alpha * E - onsets - gamma * A,
        gamma * (theta1 * I1 + theta2 * I2 + I3) + alpha * Eq,
    )


def seir_caq() -> Problem:
    """SEIR+CAQ outside Hubei to 2020-02-07, with Wei et al.'s ranges; day 0 is 01-20."""
    rows = read_table("china_regions", "2020-02-07")
    new = np.diff(_column([r for r in rows if r["region"] == "china_ex_hubei"], "cumulative"))
    return Problem(
        "seir_caq",
        {
            "S0": Prior("Uniform", (8e4, 1.2e5), 84_000.0),
            "E0": Prior("Uniform", (50.0, 150.0), 116.0),
            "beta": Prior("Uniform", (1e-5, 1e-3), 3.8e-4),
            "rho": Prior("Uniform", (0.1, 0.9), 0.86),
            "phi": Prior("Uniform", (0.1, 0.9), 0.107),
            "epsilon": Prior("Uniform", (0.1, 0.9), 0.62),
            "eta": Prior("Uniform", (0.5, 0.95), 0.7),
            "theta1": Prior("Uniform", (0.3, 0.8), 0.54),
            "theta2": Prior("Uniform", (0.5, 0.9), 0.69),
            "cumulative_overdispersion": Prior("Gamma", (0.5, 0.5), 0.012),
        },
        ("beta", "rho", "phi", "epsilon", "eta", "theta1", "theta2"),
        _seir_caq_rates,
        lambda values: (values["S0"], 0.0, values["E0"], 0.0, 10.0, 2.0, 0.0, 10.0, 0.0),
        (Series("cumulative", (8,), True, np.arange(1, len(new) + 1), new),),
    )


# The first report has no day before it; the rest are a new case definition and a revision.
AWARENESS_MASK = ("2020-01-22", "2020-02-13", "2020-02-14", "2020-04-17")


def _awareness_rates(y: Any, t: Any, p: Any, switch: Any) -> tuple:
    S, E, I_S, I_E, J_D, J_T = y[0], y[1], y[2], y[3], y[4], y[5]
    beta, alpha, delta, theta = p[0], p[1] + switch * p[2], p[3], p[4]
    gamma1, gamma2, w, epsilon, e0, A_star = p[5], p[6], p[7], p[8], p[9], p[10]
    A = J_D + (1 + 0.04 * gamma2) * J_T
    education = e0 * A * A / (A_star * A_star + A * A)
    force = beta * (I_S + (1 - epsilon) * I_E) / (1.438e9 + 2)
    detected = alpha * (I_S + I_E)
    return (
        -(force + education) * S,
        education * S - (1 - epsilon) * force * E,
        force * S - (alpha + education + delta) * I_S,
        (1 - epsilon) * force * E + education * I_S - (alpha + delta) * I_E,
        (1 - theta) * detected - (gamma1 + w) * J_D,
        theta * detected - gamma2 * J_T + w * J_D,
        detected,
    )


def awareness() -> Problem:
    """Arino et al.'s model on China's counts to 2020-06-29; day 0 is 2019-12-08."""
    rows = read_table("china_national", "2020-06-29")
    dates = np.array([row["date"] for row in rows])
    days = (dates.astype("datetime64[D]") - np.datetime64("2019-12-08")).astype(int)
    confirmed = _column(rows, "confirmed")
    active = confirmed - _column(rows, "recovered") - _column(rows, "deaths")
    new = np.diff(confirmed, prepend=0)
    kept = ~np.isin(dates, AWARENESS_MASK) & (new >= 0)
    priors = {
        "beta": _log_normal(0.35, 0.5, 0.3131),
        "alpha_r": _log_normal(0.1, 0.5, 0.0684),
        "extra": _log_normal(0.15, 1.0, 0.465),
        "delta": _log_normal(0.06, 0.5, 0.0528),
        "theta": Prior("Beta", (2.0, 20.0), 0.1),
        "gamma1": _log_normal(0.01, 1.0, 0.045),
        "gamma2": _log_normal(0.1, 0.5, 0.102),
        "w": _log_normal(0.1, 0.5, 0.09),
        "epsilon": Prior("Beta", (4.0, 2.0), 0.4335),
        "e0": _log_normal(0.4, 1.0, 0.632),
        "A_star": _log_normal(36_000.0, 1.0, 29_000.0),
        "confirmed_overdispersion": _log_normal(0.2, 1.0, 1.03),
        "active_overdispersion": _log_normal(0.2, 1.0, 0.29),
    }
    return Problem(
        "awareness",
        priors,
        tuple(priors)[:11],
        _awareness_rates,
        lambda values: (1.438e9, 0.0, 1.0, 0.0, 1.0, 0.0, 0.0),
        (
            Series("confirmed", (6,), True, days[kept], new[kept]),
            Series("active", (4, 5), False, days, active),
        ),
        switch_days=(66, 73),  # intense screening, 02-12 to 02-19
    )


AGES = [f"{5 * band:02d}-{5 * band + 4:02d}" for band in range(16)]
POPULATION = np.linspace(80_000.0, 35_000.0, 16)
SEEDED = POPULATION * 2e-4
# Reciprocal: a background of uniform mixing, and more contact between near ages.
_AGE_GAP = np.abs(np.subtract.outer(np.arange(16), np.arange(16)))
CONTACT = (0.3 + 3 * np.exp(-_AGE_GAP / 1.5)) * POPULATION / POPULATION.mean()


def _strata_rates(y: Any, t: Any, p: Any, switch: Any) -> tuple:
    infections = p[0] * y[0] * (CONTACT @ (y[2] / POPULATION))
    onsets = p[1] * y[1]
    return -infections, infections - onsets, onsets - p[2] * y[2], onsets


def strata() -> Problem:
    """SEIR in 16 age bands, on 60 days of onsets simulated at the typical values."""
    from scipy.integrate import solve_ivp

    priors = {
        "beta": _log_normal(0.05, 0.5, 0.055),
        "sigma": _log_normal(0.3, 0.3, 1 / 3),
        "gamma": _log_normal(0.25, 0.3, 0.2),
        "cases_overdispersion": Prior("Exponential", (5.0,), 0.1),
    }
    *truth, overdispersion = (prior.typical for prior in priors.values())
    initial = (POPULATION - SEEDED, np.zeros(16), SEEDED, np.zeros(16))
    path = solve_ivp(
        lambda t, y: np.concatenate(_strata_rates(y.reshape(4, 16), t, truth, 0.0)),
        (0, 60),
        np.concatenate(initial),
        "DOP853",
        t_eval=np.arange(61),
        rtol=1e-10,
        atol=1e-10,
    ).y
    mean = np.diff(path[48:]).T
    rng = np.random.default_rng(16)
    cases = rng.negative_binomial(1 / overdispersion, 1 / (1 + overdispersion * mean))
    return Problem(
        "strata",
        priors,
        ("beta", "sigma", "gamma"),
        _strata_rates,
        lambda values: initial,
        (Series("cases", (3,), True, np.arange(1, 61), cases),),
    )


WALK_FIXED = {"N": 5e6, "sigma": 1 / 3, "gamma": 0.2}
_N, _SIGMA, _GAMMA = WALK_FIXED.values()  # Numba cannot read a global dictionary


def _walk_rates(y: Any, t: Any, p: Any, switch: Any) -> tuple:
    # The last state is everyone who is or has been infectious, so S needs no equation.
    infections = p[0] * (_N - y[0] - y[2]) * y[1] / _N
    onsets = _SIGMA * y[0]
    return infections - onsets, onsets - _GAMMA * y[1], onsets


def walk() -> Problem:
    """SEIR with a weekly random walk, on a year of onsets simulated at the typical values."""
    from scipy.integrate import solve_ivp

    rng = np.random.default_rng(52)
    weeks, seeded, overdispersion = np.arange(53), 300.0, 0.02
    # Three waves, a rise that offsets the loss of susceptibles, and noise from week to week.
    log_beta = np.log(0.21) + 0.5 * np.cos(2 * np.pi * weeks / 18) + 0.002 * weeks
    log_beta += rng.normal(0, 0.05, len(weeks))

    def initial(values: Values) -> tuple:
        return 0.0, values["I0"], values["I0"]

    path = [initial({"I0": seeded})]
    for beta in np.exp(log_beta):
        week = solve_ivp(
            lambda t, y, *p: _walk_rates(y, t, p, 0.0),
            (0, 7),
            path[-1],
            "DOP853",
            t_eval=np.arange(1, 8),
            args=(beta,),
            rtol=1e-10,
            atol=1e-10,
        )
        path.extend(week.y.T)
    mean = np.diff(np.array(path)[:366, 2])
    cases = rng.negative_binomial(1 / overdispersion, 1 / (1 + overdispersion * mean))
    step_sd = float(np.sqrt(np.mean(np.diff(log_beta) ** 2)))
    return Problem(
        "walk",
        {
            "beta_scale": Prior("PositiveNormal", (0.0, 0.25), step_sd),
            "I0": _log_normal(200.0, 1.0, seeded),
            "cases_overdispersion": Prior("Exponential", (5.0,), overdispersion),
        },
        ("beta",),
        _walk_rates,
        initial,
        (Series("cases", (2,), True, np.arange(1, 366), cases),),
        switch_days=tuple(range(7, 365, 7)),
        walk=Walk((float(np.log(0.3)), 0.5), log_beta),
    )


PROBLEMS = {make.__name__: make for make in (school, seir_caq, awareness, strata, walk)}
