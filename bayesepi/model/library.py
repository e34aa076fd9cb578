"""The built-in models, public as `be.models`. Each call returns a fresh `Model`."""

import numpy as np
import pymc as pm

from bayesepi.model.model import Model
from bayesepi.timeline.moments import DAYS_IN

# Wide log-normal priors for an acute infection. docs/built_in_models.md gives their ranges.
MEDIANS_AND_SPREADS = {
    "beta": (0.5, 1.0),
    "sigma": (1 / 3, 0.5),
    "gamma": (1 / 5, 0.5),
    "omega": (1 / 365, 1.0),
    "I0": (10.0, 2.5),
    "delta": (1 / 7, 0.5),
    "beta_ratio": (1.0, 0.5),
    # These three suit a virus in mosquitoes.
    "beta_v": (0.25, 0.5),
    "sigma_v": (1 / 10, 0.5),
    "mu_v": (1 / 10, 0.5),
}
_NOT_RATES = ("I0", "beta_ratio")


def _default_priors(m: Model) -> None:
    for name, (median, spread) in MEDIANS_AND_SPREADS.items():
        if name in m.structure.parameters:
            per_unit = median * (1.0 if name in _NOT_RATES else DAYS_IN[m.structure.unit])
            m.defaults(**{name: pm.LogNormal.dist(np.log(per_unit), spread)})


def sir(*, unit: str = "day") -> Model:
    """Susceptible, infectious, recovered, with the flows `infections` and `recoveries`.

    Args:
        unit: What its rates are per, as for `be.Model`. The default priors are converted.

    >>> sir()
    <Model 'sir', continuous: compartments S I R; parameters beta gamma N I0; flows ...>
    """
    m = Model("sir", unit=unit)
    S, I, R = m.compartments("S I R")
    beta, gamma, N, I0 = m.parameters("beta gamma N I0")
    m.flow(S, I, beta * S * I / N, name="infections", infection=True)
    m.flow(I, R, gamma * I, name="recoveries")
    m.initial(S=N - I0, I=I0)
    _default_priors(m)
    return m


def _with_latency(name: str, unit: str) -> Model:
    m = Model(name, unit=unit)
    S, E, I, R = m.compartments("S E I R")
    beta, sigma, gamma, N, I0 = m.parameters("beta sigma gamma N I0")
    m.flow(S, E, beta * S * I / N, name="infections", infection=True)
    m.flow(E, I, sigma * E, name="onsets")
    m.flow(I, R, gamma * I, name="recoveries")
    m.initial(S=N - I0, I=I0)
    m.output("infected", E + I)
    return m


def seir(*, unit: str = "day") -> Model:
    """SIR with a latent stage that ends at the rate `sigma`, in the flow `onsets`.

    Args:
        unit: What its rates are per, as for `be.Model`. The default priors are converted.

    >>> round(seir().r0({"beta": 0.6, "sigma": 1 / 3, "gamma": 0.2}), 6)
    3.0
    """
    m = _with_latency("seir", unit)
    _default_priors(m)
    return m


def seirs(*, unit: str = "day") -> Model:
    """SEIR in which immunity is lost at the rate `omega`, in the flow `waning`.

    Args:
        unit: What its rates are per, as for `be.Model`. The default priors are converted.

    >>> list(seirs().structure.parameters)
    ['beta', 'sigma', 'gamma', 'N', 'I0', 'omega']
    """
    m = _with_latency("seirs", unit)
    m.flow(m["R"], m["S"], m.parameters("omega") * m["R"], name="waning")
    _default_priors(m)
    return m


def seir_hospital(*, unit: str = "day") -> Model:
    """SEIR in which some of the ill go to hospital, `H`, and some of those die, into `D`.

    People are admitted as their infectious stage ends, and infect nobody in hospital. Nobody dies
    outside it. R0 is beta / gamma. The flows are `infections`, `onsets`, `recoveries` (without
    admission), `admissions`, `discharges` and `deaths`. The parameters are those of `seir`, and:

    - `p_admit`: the share of all infections that are admitted. It has no default: it differs a
      hundredfold between diseases, and hospital counts cannot tell it from the epidemic's size.
    - `p_die`: the share of the admitted who die. By default any share is as likely as another.
    - `delta`: the rate of leaving hospital, alive or dead, per day: 1 over the mean stay.

    Args:
        unit: What its rates are per, as for `be.Model`. The default priors are converted.

    >>> import bayesepi as be
    >>> params = dict(beta=0.5, sigma=1 / 3, gamma=0.2, N=1e5, I0=10)
    >>> params |= dict(p_admit=0.03, p_die=0.1, delta=1 / 7)
    >>> run = be.simulate(seir_hospital(), params, days=365)
    >>> [round(float(run[flow].sum())) for flow in ("infections", "admissions", "deaths")]
    [89256, 2678, 268]
    """
    m = Model("seir_hospital", unit=unit)
    S, E, I, H, R, D = m.compartments("S E I H R D")
    beta, sigma, gamma, N, I0 = m.parameters("beta sigma gamma N I0")
    p_admit, p_die, delta = m.parameters("p_admit p_die delta")
    m.flow(S, E, beta * S * I / N, name="infections", infection=True)
    m.flow(E, I, sigma * E, name="onsets")
    m.flow(I, R, (1 - p_admit) * gamma * I, name="recoveries")
    m.flow(I, H, p_admit * gamma * I, name="admissions")
    m.flow(H, R, (1 - p_die) * delta * H, name="discharges")
    m.flow(H, D, p_die * delta * H, name="deaths")
    m.initial(S=N - I0, I=I0)
    m.output("infected", E + I)
    m.defaults(p_die=pm.Beta.dist(1, 1))
    _default_priors(m)
    return m


def two_strains(*, unit: str = "day") -> Model:
    """SEIR with the strains "a" and "b", which compete for the same susceptibles.

    Either strain gives lasting immunity to both, and they differ only in transmission, so an
    advantage that comes from escaping immunity is put down to that. `E`, `I` and the flows
    `infections`, `onsets` and `recoveries` lie over the dimension `strain`. R0 is the greater of
    beta / gamma and beta_ratio * beta / gamma. The parameters are those of `seir`, with `beta` for
    strain a and `I0` for both together, and:

    - `beta_ratio`: the transmission of b over that of a, so 1.5 is half as much again.
    - `share0`: the share of `I0` that has strain b. A strain that arrives later is one whose share
      begins very small.

    Args:
        unit: What its rates are per, as for `be.Model`. The default priors are converted.

    >>> import bayesepi as be
    >>> round(two_strains().r0({"beta": 0.3, "beta_ratio": 1.5, "sigma": 1 / 3, "gamma": 0.2}), 6)
    2.25
    >>> observe = {
    ...     "cases": be.Incidence("onsets"),
    ...     "b": be.Proportion("onsets", where={"strain": "b"}, among="onsets", of="sequenced"),
    ... }
    """
    m = Model("two_strains", dims={"strain": ["a", "b"]}, unit=unit)
    S = m.compartments("S", dims=())
    E, I = m.compartments("E I")
    R = m.compartments("R", dims=())
    beta, sigma, gamma, N, I0 = m.parameters("beta sigma gamma N I0")
    beta_ratio, share0 = m.parameters("beta_ratio share0")
    a, b = np.eye(2)
    # This is N. As a sum it keeps R0 exact, where those who start infected cannot be put back in S.
    people = S + (E + I).sum() + R
    m.flow(S, E, beta * (a + beta_ratio * b) * S * I / people, name="infections", infection=True)
    m.flow(E, I, sigma * E, name="onsets")
    m.flow(I, R, gamma * I, name="recoveries")
    m.initial(S=N - I0, I=I0 * ((1 - share0) * a + share0 * b))
    m.output("infected", E + I)
    m.defaults(share0=pm.LogitNormal.dist(-4, 4))
    _default_priors(m)
    return m


def host_vector(*, unit: str = "day") -> Model:
    """An acute infection that passes between people (SEIR) and mosquitoes (SEI), as dengue does.

    Vectors are born into `S_v`, incubate in `E_v`, and stay in `I_v` for life. None is infected at
    the start. The flows are `infections`, `onsets` and `recoveries`, of people, and
    `vector_infections`. R0 and Rt count each leg as a generation, so their squares are the cases that
    follow from one case: R0**2 = beta * beta_v * vectors * sigma_v / (gamma * mu_v * (sigma_v + mu_v)).

    `sigma`, `gamma`, `N` and `I0` are those of `seir`, for people. The others are:

    - `beta`: a vector's bites per day, times the chance that an infectious bite infects a person.
    - `beta_v`: its bites per day, times the chance that biting an infectious person infects it.
    - `vectors`: their number for each person. It has no default. Cases in people tell only its
      product with `beta`. If it changes in time, births follow it.
    - `sigma_v`: the rate at which a vector's incubation ends, per day.
    - `mu_v`: the vectors' death rate, per day: 1 over their mean life.

    Args:
        unit: What its rates are per, as for `be.Model`. The default priors are converted.

    >>> rates = dict(beta=0.2, beta_v=0.2, sigma=0.2, gamma=0.2, sigma_v=0.1, mu_v=0.1)
    >>> round(host_vector().r0({**rates, "vectors": 4}), 6)
    2.0
    """
    m = Model("host_vector", unit=unit)
    S, E, I, R, S_v, E_v, I_v = m.compartments("S E I R S_v E_v I_v")
    beta, sigma, gamma, N, I0 = m.parameters("beta sigma gamma N I0")
    beta_v, sigma_v, mu_v, vectors = m.parameters("beta_v sigma_v mu_v vectors")
    m.flow(S, E, beta * S * I_v / N, name="infections", infection=True)
    m.flow(E, I, sigma * E, name="onsets")
    m.flow(I, R, gamma * I, name="recoveries")
    m.flow(None, S_v, mu_v * vectors * N)
    m.flow(S_v, E_v, beta_v * S_v * I / N, name="vector_infections", infection=True)
    m.flow(E_v, I_v, sigma_v * E_v)
    for stage in (S_v, E_v, I_v):
        m.flow(stage, None, mu_v * stage)
    m.initial(S=N - I0, I=I0, S_v=vectors * N)
    m.output("infected", E + I)
    _default_priors(m)
    return m


def seir_vaccination(*, unit: str = "day") -> Model:
    """SEIR in which susceptibles are vaccinated, into `V`, where they are infected less often.

    Protection begins at once, lasts, and is the same for all (a "leaky" vaccine). Those infected in
    spite of it are as infectious as any. The flows are `vaccinations`, `infections` (of both `S` and
    `V`), `onsets` and `recoveries`. R0 is beta / gamma, times about 1 - efficacy * V0 / N if some start
    vaccinated. The parameters are those of `seir`, and:

    - `doses`: susceptible people vaccinated per day, until none is left: a number or a dated Series,
      with no default. Leave out second doses, and those given to people who have been infected.
    - `efficacy`: the share by which it cuts the rate of infection, from 0 to 1, with no default.
    - `V0`: the people who start vaccinated; by default none.

    Args:
        unit: What its rates are per, as for `be.Model`. The default priors are converted.

    >>> import pandas as pd
    >>> import bayesepi as be
    >>> doses = pd.Series([0, 500], pd.to_datetime(["2024-01-01", "2024-01-03"]))
    >>> params = dict(beta=0.5, sigma=1 / 3, gamma=0.2, N=1e5, I0=10, doses=doses, efficacy=0.8)
    >>> run = be.simulate(seir_vaccination(), params, days=4, start="2024-01-01")
    >>> run["vaccinations"].values.round().tolist()
    [0.0, 0.0, 0.0, 500.0, 500.0]
    """
    m = _with_latency("seir_vaccination", unit)
    S, E, I, beta, N, I0 = (m[name] for name in ("S", "E", "I", "beta", "N", "I0"))
    V = m.compartments("V")
    doses, efficacy, V0 = m.parameters("doses efficacy V0")
    m.flow(S, V, doses, name="vaccinations", capped=True)
    m.flow(V, E, (1 - efficacy) * beta * V * I / N, name="infections", infection=True)
    m.initial(S=N - I0 - V0, V=V0)
    m.defaults(V0=0.0)
    _default_priors(m)
    return m


def logistic() -> Model:
    """Cumulative cases `C` that grow from `C0` at the rate `r` towards `K`, in the flow `cases`.

    >>> logistic()
    <Model 'logistic', continuous: compartments C; parameters r K C0; flows cases>
    """
    m = Model("logistic")
    C = m.compartments("C")
    r, K, C0 = m.parameters("r K C0")
    m.flow(None, C, r * C * (1 - C / K), name="cases")
    m.initial(C=C0)
    return m


def seir_caq(as_printed: bool = False) -> Model:
    """SEIR with case severities, asymptomatic infection and quarantine (Wei et al. 2020).

    The flow `confirmed` is all that enters `Iq`. The paper's fixed values, and its initial state
    outside Hubei, are the defaults.

    Args:
        as_printed: Keep the three misprints of the paper's equation 1, which docs/papers.md lists.

    >>> start = dict(S0=1e5, E0=109, beta=9.08e-5, rho=0.5, phi=0.5, epsilon=0.5, eta=0.7)
    >>> round(seir_caq().r0({**start, "theta1": 0.5, "theta2": 0.8}), 1)
    28.6
    """
    m = Model("seir_caq")
    S, E, I1, I2, I3, A, R, Sq, Eq, Iq = m.compartments("S E I1 I2 I3 A R Sq Eq Iq")
    S0, E0, beta, rho, phi, epsilon, eta = m.parameters("S0 E0 beta rho phi epsilon eta")
    confirmed_shares = m.parameters("theta1 theta2 theta3")
    severity_shares = m.parameters("rho1 rho2 rho3")
    alpha, gamma, gamma_A, gamma_q, omega = m.parameters("alpha gamma gamma_A gamma_q omega")
    I1_0, I2_0, I3_0, A0, Iq0 = m.parameters("I1_0 I2_0 I3_0 A0 Iq0")

    contacts = beta * (epsilon * E + I1 + I2 + I3 + A) * S
    untraced = (1 - rho) * phi * contacts
    if as_printed:
        vanishing = (1 - rho) * phi * beta * (1 - epsilon) * A * S
        m.flow(S, None, vanishing)
        untraced -= vanishing
    infected_share = 1 - phi if as_printed else phi
    m.flow(S, E, untraced, name="infections", infection=True)
    m.flow(S, Eq, rho * infected_share * contacts, name="infections", infection=True)
    m.flow(S, Sq, rho * (1 - infected_share) * contacts)
    m.flow(Sq, S, omega * Sq)
    m.flow(E, A, alpha * (1 - eta) * E)
    for I, share, theta in zip((I1, I2, I3), severity_shares, confirmed_shares, strict=True):
        m.flow(E, I, alpha * eta * share * E)
        m.flow(I, Iq, theta * gamma * I, name="confirmed")
        m.flow(I, R, (1 - theta) * gamma * I)
    m.flow(Eq, Iq, alpha * Eq, name="confirmed")
    m.flow(A, R, gamma_A * A)
    m.flow(Iq, None if as_printed else R, gamma_q * Iq)
    m.initial(S=S0, E=E0, I1=I1_0, I2=I2_0, I3=I3_0, A=A0, Iq=Iq0)
    m.defaults(theta3=1.0, rho1=0.50, rho2=0.35, rho3=0.15, alpha=1 / 5.2, gamma_A=0.1, gamma_q=0.1)
    m.defaults(gamma=0.1, omega=1 / 14)  # Not published.
    m.defaults(I1_0=10, I2_0=2, I3_0=0, A0=10, Iq0=21)
    return m


def isir(time: str = "discrete") -> Model:
    """SIR with exposed, suspected (`P`), isolated (`Q`) and dead (Zhu and Shen 2021).

    Its flows are `infections`, `imported`, `confirmed`, `recovered` and `deaths`. `imports` is a
    pulse: a dated Series adds each value to `E` over the day that follows its date.

    Args:
        time: "discrete" for the paper's equation 15, with one step a day, or "continuous" for its
            equation 8. Only the first has people leave `I` at the death rate `alpha`.

    >>> table_1 = dict(epsilon=0.26, alpha=0.001, d_iq=0.004, d_ep=0.74, d_pq=0.14, gamma=0.05)
    >>> round(isir().r0({**table_1, "beta": 0.1376}), 2)
    7.17
    """
    m = Model("isir", time=time)
    S, E, I, P, Q, R, D = m.compartments("S E I P Q R D")
    beta, k, epsilon, alpha, gamma = m.parameters("beta k epsilon alpha gamma")
    d_ep, d_iq, d_pq, d_sp, b_sp = m.parameters("d_ep d_iq d_pq d_sp b_sp")
    N, E0, I0, P0, Q0, R0, D0 = m.parameters("N E0 I0 P0 Q0 R0 D0")
    imports = m.parameters("imports", pulse=True)
    m.flow(S, E, beta * (k * E + I), name="infections", infection=True)
    m.flow(None, E, imports, name="imported")
    m.flow(E, I, epsilon * E)
    m.flow(E, P, d_ep * E)
    m.flow(I, Q, d_iq * I, name="confirmed")
    if time == "discrete":  # Equation 15 has this term; equation 8 does not.
        m.flow(I, None, alpha * I)
    m.flow(S, P, d_sp * Q)
    m.flow(P, S, b_sp * P)
    m.flow(P, Q, d_pq * P, name="confirmed")
    m.flow(Q, R, gamma * Q, name="recovered")
    m.flow(Q, D, alpha * Q, name="deaths")
    m.initial(S=N - E0 - I0 - P0 - Q0 - R0 - D0, E=E0, I=I0, P=P0, Q=Q0, R=R0, D=D0)
    m.defaults(k=0.1, d_sp=0.0, b_sp=0.0, N=1.4e9, imports=0.0)  # None is published.
    return m


def awareness() -> Model:
    """Detection, and self-protection that rises with known cases (Arino et al. 2022).

    `E` is the educated susceptibles. Cases are `detected` at the rate `alpha_m` while `intense` is
    1, and otherwise at `alpha_r`. The outputs are `awareness`, `active` and `undetected_share`.

    >>> round(awareness().r0({"beta": 0.347, "alpha_r": 0.1, "delta": 0.058, "alpha_m": 0.274}), 3)
    2.196
    """
    m = Model("awareness")
    S, E, I_S, I_E, J_D, J_T, R = m.compartments("S E I_S I_E J_D J_T R")
    beta, alpha_r, alpha_m, intense, delta = m.parameters("beta alpha_r alpha_m intense delta")
    theta, gamma1, gamma2, w, p = m.parameters("theta gamma1 gamma2 w p")
    epsilon, e0, A_star, S0, I_S0, J_D0 = m.parameters("epsilon e0 A_star S0 I_S0 J_D0")

    aware = J_D + (1 + p * gamma2) * J_T
    education = e0 * aware**2 / (A_star**2 + aware**2)
    force = beta * (I_S + (1 - epsilon) * I_E) / (S0 + I_S0 + J_D0)
    alpha = alpha_r + intense * (alpha_m - alpha_r)
    m.flow(S, I_S, force * S, name="infections", infection=True)
    m.flow(E, I_E, (1 - epsilon) * force * E, name="infections", infection=True)
    m.flow(S, E, education * S)
    m.flow(I_S, I_E, education * I_S)
    for I in (I_S, I_E):
        m.flow(I, J_D, (1 - theta) * alpha * I, name="detected")
        m.flow(I, J_T, theta * alpha * I, name="detected")
        m.flow(I, R, delta * I)
    m.flow(J_D, J_T, w * J_D)
    m.flow(J_D, R, gamma1 * J_D)
    m.flow(J_T, R, gamma2 * J_T)
    m.initial(S=S0, I_S=I_S0, J_D=J_D0)
    m.output("awareness", aware)
    m.output("active", J_D + J_T)
    m.output("undetected_share", (I_S + I_E) / (I_S + I_E + J_D + J_T))
    m.defaults(p=0.04, intense=0.0, S0=1.438e9, I_S0=1, J_D0=1)
    return m
