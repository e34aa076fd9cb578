"""The built-in models, public as `be.models`. Each call returns a fresh `Model`."""

import numpy as np
import pymc as pm

from bayesepi.model.model import Model
from bayesepi.timeline.moments import DAYS_IN

# Wide log-normal priors for an acute infection. docs/models.md gives their ranges.
MEDIANS_AND_SPREADS = {
    "beta": (0.5, 1.0),
    "sigma": (1 / 3, 0.5),
    "gamma": (1 / 5, 0.5),
    "omega": (1 / 365, 1.0),
    "I0": (10.0, 2.5),
}


def _default_priors(m: Model) -> None:
    for name, (median, spread) in MEDIANS_AND_SPREADS.items():
        if name in m.structure.parameters:
            per_unit = median * (1.0 if name == "I0" else DAYS_IN[m.structure.unit])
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
