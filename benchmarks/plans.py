"""`be.optimise` with two levers over 120 days, beside a fine grid on the same draws; and its calibration."""

import time

import numpy as np
import pandas as pd
import pymc as pm

import bayesepi as be

START, TODAY, DAYS, BEDS = "2020-03-01", "2020-04-05", 120, 600
RANGES = {"cut": (0, 0.9), "doses": (0, 20_000)}
GRID, REFITS = 41, 30


def hospital() -> be.Model:
    m = be.Model("hospital")
    S, E, I, H, R = m.compartments("S E I H R")
    beta, gamma, doses, I0 = m.parameters("beta gamma doses I0")
    m.flow(S, E, beta * S * I / 1e6, name="infections", infection=True)
    m.flow(E, I, E / 3)
    m.flow(I, H, 0.03 * gamma * I, name="admissions")
    m.flow(I, R, 0.97 * gamma * I)
    m.flow(H, R, H / 8)
    m.flow(S, R, doses, capped=True)
    m.initial(S=1e6 - 2 * I0, E=I0, I=I0)
    m.defaults(doses=0)
    return m


def fitted(seed: int) -> be.Fit:
    run = be.simulate(hospital(), {"beta": 0.45, "gamma": 0.2, "I0": 50}, days=35, start=START)
    counts = np.random.default_rng(0).poisson(run["admissions"][1:])
    data = pd.DataFrame({"admitted": counts}, run.indexes["date"][1:])
    priors = {
        "beta": pm.LogNormal.dist(-1, 0.5),
        "gamma": pm.LogNormal.dist(np.log(0.2), 0.15),
        "I0": pm.LogNormal.dist(4, 1),
    }
    observe = {"admitted": be.Incidence("admissions")}
    return be.fit(hospital(), data, priors, observe, START, seed=seed, progress=False)


def changes(cut: float, doses: float = 0) -> dict:
    return {"beta": be.Scale(1 - cut, start=TODAY), "doses": be.Set(doses, start=TODAY)}


def cost(cut: float, doses: float = 0) -> float:
    return cut**2 + (doses / 25_000) ** 2


def has_room(curves):
    return curves["H"].max("date") < BEDS


def best_of_a_grid(fit: be.Fit) -> tuple[float, int]:
    """Its cost, and how many points were cheaper and had to be tried."""
    cuts, doses = (np.linspace(*ends, GRID) for ends in RANGES.values())
    points = sorted(((a, b) for a in cuts for b in doses), key=lambda x: cost(*x))
    for tried, point in enumerate(points, 1):
        if has_room(fit.trajectories(DAYS, changes(*point))).isel(draw=slice(500)).mean() >= 0.9:
            return cost(*point), tried
    raise ValueError("No point of the grid is enough.")


def main() -> None:
    fit = fitted(seed=1)
    fit.trajectories(DAYS, changes(0.5))
    began = time.perf_counter()
    plan = be.optimise(fit, DAYS, RANGES, changes, cost, has_room, progress=False)
    searched = time.perf_counter()
    least, tried = best_of_a_grid(fit)
    seconds, of_grid = searched - began, time.perf_counter() - searched
    print(
        f"Plan: {seconds:.1f} s. Its cost is {plan.cost / least:.3f} of the {GRID} x {GRID} grid's best."
    )
    print(
        f"The grid, from the cheapest up, took {tried} points and {of_grid / seconds:.1f} times as long."
    )
    one = {"cut": RANGES["cut"]}
    reached = [
        be.optimise(fitted(seed), DAYS, one, changes, cost, has_room, progress=False).probability
        for seed in range(REFITS)
    ]
    print(
        f"Held out, over {REFITS} fits: mean {np.mean(reached):.3f}, sd {np.std(reached, ddof=1):.3f}."
    )


if __name__ == "__main__":
    main()
