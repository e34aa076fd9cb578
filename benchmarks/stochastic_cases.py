"""Consett's and London's measles and Eyam's plague, as the arguments of `be.particle_filter`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytensor.tensor as pt

import bayesepi as be

CONSETT_BEST = {"beta": 4.097427724, "rho": 0.06408068067, "eta": 0.5402564103}
LONDON = {
    **{"R0": 56.8, "mu": 0.02, "sigma": 28.9, "gamma": 30.4, "alpha": 0.976, "iota": 2.9},
    **{"s": 0.0878, "cohort": 0.557, "amplitude": 0.554},
}
LONDON_RHO, LONDON_PSI, DAY = 0.488, 0.116, 1 / 365.25
TERMS = ((7, 100), (115, 199), (252, 300), (308, 356))


def consett(folder: Path, beta, rho, eta, gamma=2.0) -> dict:
    """King and Ionides, Simulation-based inference for epidemiological dynamics."""
    m = be.Model("consett", unit="week")
    S, I = m.compartments("S I")
    transmission, recovery, susceptible = m.parameters("beta gamma eta")
    m.flow(S, I, transmission * S * I / 38_000, name="infections", infection=True)
    m.flow(I, None, recovery * I, name="recoveries")
    m.initial(S=susceptible * 38_000, I=1)
    return {
        "model": m.stochastic(dt=1 / 7),
        "data": be.read(folder / "consett.csv", time="week").loc[1:42],
        "params": {"beta": beta, "gamma": gamma, "eta": eta},
        "observe": {"cases": be.Incidence("recoveries", reporting=rho, overdispersion=0.1)},
        "start": 0,
    }


def eyam(alpha, beta, steps_a_month: int = 60) -> dict:
    """Raggett (1982)."""
    m = be.Model("eyam", unit="month")
    S, I = m.compartments("S I")
    infection, removal = m.parameters("beta alpha")
    m.flow(S, I, infection * S * I, name="infections", infection=True)
    m.flow(I, None, removal * I)
    m.initial(S=254, I=7)
    counts = {
        "time": [0.5, 1, 1.5, 2, 2.5, 3, 4],
        "susceptible": [235, 201, 153, 121, 110, 97, 83],
        "ill": [14, 22, 29, 20, 8, 8, 0],
    }
    return {
        "model": m.stochastic(dt=1 / steps_a_month),
        "data": pd.DataFrame(counts),
        "params": {"alpha": alpha, "beta": beta},
        "observe": {
            "susceptible": be.Prevalence("S", noise="exact"),
            "ill": be.Prevalence("I", noise="exact"),
        },
        "start": 0,
    }


def london_tables(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The weekly cases, and each day's population, recruits and day of the year."""
    cases = pd.read_csv(folder / "london_cases.csv", index_col="time")
    given = pd.read_csv(folder / "london_covariates.csv")
    times = cases.index[0] + DAY * np.arange(-7, 7 * (len(cases) - 1) + 1)
    daily = {name: np.interp(times, given["time"], given[name]) for name in ("pop", "birthrate")}
    return cases, pd.DataFrame({**daily, "day": times % 1 / DAY}, pd.Index(times, name="time"))


def london(folder: Path) -> dict:
    """He, Ionides and King (2010)."""
    m = be.Model("london", unit="year")
    S, E, I = m.compartments("S E I")
    R0, mu, sigma, gamma, alpha, iota, s, cohort, amplitude = m.parameters(list(LONDON))
    population, recruits, in_term, at_entry = m.parameters("population recruits in_term at_entry")
    season = pt.switch(in_term > 0, 1 + amplitude * 0.2411 / 0.7589, 1 - amplitude)
    beta = R0 * season * (1 - pt.exp(-(gamma + mu) * DAY)) / DAY
    m.flow(None, S, recruits * (1 - cohort + cohort * at_entry / DAY))
    m.flow(S, E, beta * (I + iota) ** alpha / population * S, infection=True, noise=s)
    m.flow(E, I, sigma * E)
    m.flow(I, None, gamma * I, name="recoveries")
    for each in (S, E, I):
        m.flow(each, None, mu * each)
    m.initial(S=100_693, E=175, I=174)
    cases, daily = london_tables(folder)
    covariates = {
        "population": daily["pop"],
        "recruits": daily["birthrate"],
        "in_term": 1.0 * sum(daily["day"].between(*term) for term in TERMS),
        "at_entry": 1.0 * ((daily["day"] - 251).abs() < 0.5),
    }
    reports = {"reporting": LONDON_RHO, "overdispersion": LONDON_PSI**2}
    return {
        "model": m.stochastic(dt=DAY),
        "data": cases,
        "params": LONDON | covariates,
        "observe": {"cases": be.Incidence("recoveries", noise="rounded_normal", **reports)},
        "start": daily.index[0],
    }
