"""Every pair of features, and every feature with every verb.

`FACTORS` has four factors: the kind of model, the time axis, the observation and the parameter. A
case takes one feature from each. The first two tests hold the tables to what follows.

- Any two features of different factors are together in one of `CASES`, or else are listed in
  `REFUSED` or `WARNED`. A listed pair is in no case, so it covers nothing else.
- Every case is fitted and forecast, and both must come near the truth.
- Every feature is in a starred case, which also meets the other verbs: a scenario, `check`,
  `report`, `save` with `load`, and `backtest`.

Three features at once are not covered, nor are two of one factor, nor a pair with the other verbs.
The "capped" model also has a ramp. Every model but "ode" has two strata, which are observed apart,
so that it can meet `be.Shares` and `be.Pooled`. What is "assumed" is a prior, except in a stochastic
model, where it is a number. The data have no noise, and the sampler is "laplace" or a short run of
"pmmh". So this tests where the results lie, and not how wide their intervals are.
"""

import re
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations, product

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import bayesepi as be
from bayesepi.compiler.native import CFunction

# Short runs, and data with no noise, draw warnings. The test of `check` looks at those that matter.
pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")

FACTORS = {
    "model": ["ode", "stratified", "difference", "stochastic", "stages", "equilibrium", "capped"],
    "time": ["daily", "weekly", "monthly", "yearly", "irregular", "numbers"],
    "observation": [
        *("incidence", "prevalence", "cumulative", "proportion", "among", "shares"),
        *("fixed_delay", "unknown_delay", "weekday", "below", "triangle"),
    ],
    "parameter": [
        *("fixed", "prior", "series", "step", "walk", "spline"),
        *("assumed", "derived", "covariates", "pooled", "shared"),
    ],
}

# Each refused pair, with the cause and the remedy that its error must name.
REFUSED = {
    ("ode", "shares"): r"needs strata.*dims=.*be\.Proportion",
    ("ode", "pooled"): "needs strata.*dims=",
    ("stochastic", "proportion"): r"stochastic.*be\.Proportion.*deterministic model",
    ("stochastic", "among"): r"stochastic.*be\.Proportion.*deterministic model",
    ("stochastic", "shares"): r"stochastic.*be\.Shares.*deterministic model",
    ("stochastic", "unknown_delay"): "stochastic.*estimated delay.*Fix its mean and sd",
    ("stochastic", "below"): "stochastic.*below=.*deterministic model",
    ("stochastic", "triangle"): "stochastic.*reported=.*delay= and as_of=",
    ("weekly", "weekday"): "is weekly.*Leave out weekday=",
    ("monthly", "weekday"): "not reported by the calendar's day.*Leave out weekday=",
    ("yearly", "weekday"): "not reported by the calendar's day.*Leave out weekday=",
    ("numbers", "weekday"): "not reported by the calendar's day.*Leave out weekday=",
}
# In a triangle a date with no row had no events, so uneven periods look like days with none.
WARNED = {("irregular", "triangle"): "no count on.*periods of one length"}

# A star marks the cases that meet every verb. An equilibrium does not take shares and pooling at
# once, as one steady share cannot tell two contact rates.
CASES = """
ode          yearly     incidence      fixed
stratified   weekly     incidence      prior
capped       daily      incidence      series
ode          yearly     incidence      step
stratified   numbers    incidence      walk
difference   irregular  incidence      spline
ode          weekly     incidence      assumed     *
stochastic   yearly     incidence      derived
difference   numbers    incidence      covariates
stages       monthly    incidence      pooled
equilibrium  weekly     incidence      shared
stochastic   daily      prevalence     fixed
equilibrium  daily      prevalence     prior
capped       irregular  prevalence     series
difference   monthly    prevalence     step        *
ode          irregular  prevalence     walk
ode          numbers    prevalence     spline
stages       weekly     prevalence     assumed
stages       weekly     prevalence     derived
stages       daily      prevalence     covariates
stratified   irregular  prevalence     pooled
ode          yearly     prevalence     shared
equilibrium  monthly    cumulative     fixed
difference   daily      cumulative     prior
stages       weekly     cumulative     series
stratified   yearly     cumulative     step
capped       weekly     cumulative     walk
stochastic   weekly     cumulative     spline
ode          irregular  cumulative     assumed
capped       numbers    cumulative     derived
stochastic   numbers    cumulative     covariates
equilibrium  yearly     cumulative     pooled      *
ode          irregular  cumulative     shared
difference   yearly     proportion     fixed
equilibrium  yearly     proportion     prior
equilibrium  monthly    proportion     series
ode          irregular  proportion     step
stages       yearly     proportion     walk
stratified   weekly     proportion     spline
difference   daily      proportion     assumed
ode          numbers    proportion     derived     *
equilibrium  numbers    proportion     covariates
stages       daily      proportion     pooled
capped       monthly    proportion     shared
ode          weekly     among          fixed
ode          yearly     among          prior
stages       weekly     among          series
capped       daily      among          step
equilibrium  irregular  among          walk        *
capped       daily      among          spline
equilibrium  irregular  among          assumed
difference   numbers    among          derived
stratified   monthly    among          covariates
stages       monthly    among          pooled
stages       numbers    among          shared
stages       monthly    shares         fixed       *
capped       numbers    shares         prior
stratified   numbers    shares         series
stratified   irregular  shares         step
capped       daily      shares         walk
stratified   monthly    shares         spline
stages       yearly     shares         assumed
stratified   numbers    shares         derived
difference   monthly    shares         covariates
difference   weekly     shares         pooled
equilibrium  monthly    shares         shared
capped       irregular  fixed_delay    fixed
stochastic   monthly    fixed_delay    prior
stochastic   numbers    fixed_delay    series      *
stochastic   yearly     fixed_delay    step
stratified   irregular  fixed_delay    walk
stages       daily      fixed_delay    spline
stochastic   monthly    fixed_delay    assumed
equilibrium  monthly    fixed_delay    derived
ode          yearly     fixed_delay    covariates
stochastic   monthly    fixed_delay    pooled
difference   weekly     fixed_delay    shared
stages       irregular  unknown_delay  fixed
stages       irregular  unknown_delay  prior
stratified   yearly     unknown_delay  series
difference   numbers    unknown_delay  step
ode          monthly    unknown_delay  walk
equilibrium  daily      unknown_delay  spline
stages       numbers    unknown_delay  assumed
ode          monthly    unknown_delay  derived
capped       weekly     unknown_delay  covariates  *
capped       irregular  unknown_delay  pooled
ode          daily      unknown_delay  shared
stratified   irregular  weekday        fixed
equilibrium  daily      weekday        prior
ode          daily      weekday        series
equilibrium  daily      weekday        step
stochastic   daily      weekday        walk
stages       daily      weekday        spline      *
capped       daily      weekday        assumed
stratified   irregular  weekday        derived
difference   irregular  weekday        covariates
difference   irregular  weekday        pooled
stochastic   irregular  weekday        shared
stages       numbers    below          fixed
difference   irregular  below          prior       *
capped       irregular  below          series
equilibrium  monthly    below          step
difference   weekly     below          walk
ode          monthly    below          spline
stratified   monthly    below          assumed
equilibrium  daily      below          derived
stages       yearly     below          covariates
capped       weekly     below          pooled
stages       numbers    below          shared
stratified   numbers    triangle       fixed
capped       yearly     triangle       prior
difference   weekly     triangle       series
stages       weekly     triangle       step
equilibrium  monthly    triangle       walk
capped       yearly     triangle       spline
difference   monthly    triangle       assumed
capped       monthly    triangle       derived
ode          yearly     triangle       covariates
capped       numbers    triangle       pooled
stratified   daily      triangle       shared      *
"""

GROUPS = ["a", "b"]
# Positions among an axis's moments, of which the first is the model's start.
# A walk steps at every CHANGE, and so never within the forecast, whose median few draws then fix.
FIRST, CHANGE, LAST, END = 3, 10, 16, 19
AHEAD = END - LAST
# The unit, the moments, and the usual number of units between two of them.
AXES = {
    "daily": ("day", pd.date_range("2024-02-20", periods=END + 1), 1),
    "weekly": ("day", pd.date_range("2023-11-04", periods=END + 1, freq="7D"), 7),
    "monthly": ("month", pd.date_range("2022-12-31", periods=END + 1, freq="ME"), 1),
    "yearly": ("year", pd.date_range("1990-12-31", periods=END + 1, freq="YE"), 1),
    "irregular": (
        "day",
        pd.Timestamp("2024-02-01")
        + pd.to_timedelta(np.cumsum([0, 3, 3, 3, *[2, 4, 3, 3] * 3, 3, 3, 3, 3]), "D"),
        3,
    ),
    "numbers": ("week", pd.Index(10 + 2 * np.arange(END + 1)), 2),
}
# Advice may say "set those to NaN".
BROKEN = r"(?i)(?<! to )\b(nan|nat|traceback)\b"
TESTED = 50_000
WEEKDAYS = np.array([1.3, 1.2, 1.1, 1.0, 1.0, 0.8, 0.6])
REPORTED_BY_LAG = [0.5, 0.3, 0.2]


@cache
def sirs(kind, unit):
    """The same epidemic in each kind of model. All but "ode" have two groups that never meet."""
    dims = None if kind == "ode" else {"group": GROUPS}
    m = be.Model(
        kind, time="discrete" if kind == "difference" else "continuous", dims=dims, unit=unit
    )
    S, R, seen = m.compartments("S R seen")
    I = m.compartments("I", stages=2 if kind == "stages" else 1)
    beta, pace = m.parameters("beta pace")
    contact, gamma = m.parameters("contact gamma", dims=list(dims or ()))
    infections = beta * contact * S * I / 1e5
    if kind == "capped":
        infections *= m.ramp(5 / pace, 1, 0.9, width=2)
        waiting = m.compartments("waiting")
        m.flow(waiting, S, 1000 * pace, capped=True)  # Nobody is left after ten reports.
        m.initial(waiting=1e4)
    m.flow(S, I, infections, name="infections", infection=True)
    m.flow(I, R, gamma * I)
    m.flow(R, S, 0.05 * pace * R)
    m.flow(None, seen, infections + 1000 * pace, name="fevers")
    m.output("infected", I / 1e5)
    m.initial(S=1e5 - 200, I=200, equilibrium=kind == "equilibrium")
    return m


def vague(truth):
    """A prior whose median is 30% too high, so that a fit which ignores the data fails."""
    return pm.LogNormal.dist(np.log(1.3 * truth), 0.3)


@dataclass(frozen=True)
class Case:
    """One feature of each factor: the truth, the data that it gives, and the arguments of a fit."""

    model: str
    time: str
    observation: str
    parameter: str

    def __str__(self):
        return "-".join(self.features)

    @property
    def features(self):
        return self.model, self.time, self.observation, self.parameter

    @property
    def dim(self):
        return "time" if self.time == "numbers" else "date"

    @property
    def moments(self):
        return AXES[self.time][1].rename(self.dim)

    @property
    def gap(self):
        return AXES[self.time][2]

    @property
    def built(self):
        m = sirs(self.model, AXES[self.time][0])
        return m.stochastic(dt=self.gap / 4) if self.model == "stochastic" else m

    def from_change(self, before, after):
        return pd.Series([before, after], self.moments[[0, CHANGE]])

    @property
    def truth(self):
        beta = 0.5 / self.gap
        changes = self.parameter in {"series", "step", "walk", "derived", "covariates"}
        return {
            "beta": self.from_change(beta, 0.8 * beta) if changes else beta,
            "contact": 1.0 if self.model == "ode" else pd.Series([1.0, 0.8], GROUPS),
            "gamma": 0.25 / self.gap,
            "pace": 1 / self.gap,
        }

    @property
    def unknown(self):
        """The parameter that the data have to find."""
        if self.parameter in {"fixed", "series", "assumed", "shared"}:
            return "gamma"
        return "contact" if self.parameter == "pooled" else "beta"

    @property
    def params(self):
        beta, gamma, every = 0.5 / self.gap, vague(0.25 / self.gap), CHANGE * self.gap
        mobility = self.from_change(0.0, -1.0).rename("mobility")
        given = {
            "fixed": gamma,
            "prior": vague(beta),
            "series": gamma,
            "step": be.Step(vague(beta), {self.moments[CHANGE]: vague(0.8 * beta)}),
            "walk": be.RandomWalk(vague(beta), every=every, scale=0.2),
            "spline": be.Spline(vague(beta), every=every, scale=0.2),
            "assumed": gamma,
            "derived": be.Derived(
                lambda usual, mobility: usual * (1 + 0.2 * mobility),
                usual=vague(beta),
                mobility=mobility,
            ),
            "covariates": be.Covariates(mobility, vague(beta), pm.Normal.dist(0, 0.3)),
            "pooled": be.Pooled(vague(0.9), scale=0.2),
            "shared": be.Shared(gamma),
        }
        # Where `beta` is known or assumed, the prior is that of `gamma`.
        params = {**self.truth, self.unknown: given[self.parameter]}
        if self.parameter == "assumed":  # A prior takes 20 fits, which is too slow with particles.
            prior = pm.LogNormal.dist(np.log(beta), 0.01)
            params["beta"] = be.Assumed(beta if self.model == "stochastic" else prior)
        return params

    @property
    def observe(self):
        counts = {"noise": "poisson"}
        delay = be.Delay("gamma", mean=pm.LogNormal.dist(np.log(1.5 * self.gap), 0.1), sd=self.gap)
        given = {
            "incidence": be.Incidence("infections", **counts),
            "prevalence": be.Prevalence("I", **counts),
            "cumulative": be.Cumulative("infections", **counts),
            "proportion": be.Proportion("infected", of=TESTED, sensitivity=0.8),
            "among": be.Proportion("infections", among="fevers", of=TESTED),
            "shares": be.Shares("infections", along="group"),
            "fixed_delay": be.Incidence("infections", delay=2 * self.gap, **counts),
            "unknown_delay": be.Incidence("infections", delay=delay, **counts),
            "weekday": be.Incidence("infections", weekday=True, **counts),
            "below": be.Incidence("infections", below="limit", noise="lognormal", scale=0.03),
            "triangle": be.Incidence("infections", reported="told", report_drift=0, **counts),
        }
        return {"y": given[self.observation]}

    def expected(self, changes=None):
        """What is reported at each moment, on average, worked out here from a plain simulation."""
        moments, unit = self.moments, AXES[self.time][0]
        rows = moments
        if unit == "day":
            rows = pd.date_range(moments[0], moments[-1])
        elif self.time == "numbers":
            rows = pd.RangeIndex(moments[0], moments[-1] + 1)
        runs = {"runs": 400, "seed": 1} if self.model == "stochastic" else {}
        run = be.simulate(self.built, self.truth, changes=changes, times=rows, **runs)
        run = run.mean("run") if runs else run
        flow = run["infections"]

        def later(lag):
            return flow.shift({self.dim: lag}, fill_value=0)

        def by_report(amounts):
            return amounts.cumsum(self.dim).sel({self.dim: moments}).diff(self.dim)

        if self.observation == "fixed_delay":
            flow = later(2 * self.gap)
        elif self.observation == "unknown_delay":
            waits = stats.gamma(1.5**2, scale=self.gap / 1.5).ppf(np.arange(0.5, 1000) / 1000)
            # An event falls at any time of its day, so each wait is shared between two lags.
            shares = [np.maximum(1 - abs(waits - lag), 0).mean() for lag in range(8 * self.gap)]
            flow = sum(share * later(lag) for lag, share in enumerate(shares))
        elif self.observation == "weekday" and self.dim == "date":
            flow = flow * xr.DataArray(WEEKDAYS[rows.day_of_week], dims="date")
        counts = by_report(flow)
        result = {
            "prevalence": run["I"],
            "cumulative": counts.cumsum(self.dim),
            "proportion": 0.8 * run["I"] / 1e5,
            "among": counts / by_report(run["fevers"]),
            "shares": counts / counts.sum(counts.dims[1:]),
        }.get(self.observation, counts)
        return result.sel({self.dim: moments[FIRST:]})

    @property
    def is_share(self):
        return self.observation in {"proportion", "among", "shares"}

    @cached_property
    def data(self):
        """The reports that are fitted. They have no noise, so that no seed decides a test."""
        expected = self.expected() * (TESTED if self.is_share else 1)
        table = expected.to_dataframe("y").reset_index()
        if self.observation == "below":  # The first reports say only that they were under a limit.
            is_early = table[self.dim] < self.moments[6]
            table = table.assign(
                limit=2 * table["y"].where(is_early), y=table["y"].mask(is_early, 0)
            )
        if self.observation == "triangle":
            table = table[table[self.dim] <= self.moments[LAST]]
            position = self.moments.get_indexer(table[self.dim])
            table = pd.concat(
                table.assign(y=share * table["y"], told=self.moments[position + lag])
                for lag, share in enumerate(REPORTED_BY_LAG)
            )
        if self.observation.endswith("delay"):  # Earlier reports are of events before the start.
            table = table[table[self.dim] >= self.moments[6]]
        table = table[table.get("told", table[self.dim]) <= self.moments[LAST]]
        return table.round({"y": 0}).set_index(self.dim)

    @property
    def arguments(self):
        return self.built, self.data, self.params, self.observe, self.moments[0]

    @property
    def sampling(self):
        if self.model == "stochastic":
            return {"draws": 40, "tune": 100, "chains": 1, "particles": 100}
        return {"sampler": "laplace", "draws": 100, "chains": 1}

    def fit(self):
        return be.fit(*self.arguments, **self.sampling, seed=1, cores=1, progress=False)


def rows_of(table):
    return [line.split() for line in table.strip().splitlines()]


WORKING = [Case(*row[:4]) for row in rows_of(CASES)]
WITH_EVERY_VERB = [Case(*row[:4]) for row in rows_of(CASES) if row[4:] == ["*"]]
fitted = cache(Case.fit)


def case_with(pair):
    usual = Case("stratified", "daily", "incidence", "prior")
    return replace(usual, **{factor: x for x in pair for factor in FACTORS if x in FACTORS[factor]})


def on(cases):
    return lambda test: pytest.mark.slow(pytest.mark.parametrize("case", cases, ids=str)(test))


def assert_near_the_truth(case, forecast, positions, changes=None):
    """The forecast lies on these moments, and its centre is within a tenth of the truth."""
    draws, truth = forecast.draws["y"], case.expected(changes)
    assert list(draws.indexes[case.dim]) == list(case.moments[positions])
    assert np.isfinite(draws).all()
    centre = draws.median(("chain", "draw"))
    np.testing.assert_allclose(centre, truth.sel(centre.coords).transpose(*centre.dims), rtol=0.1)


def test_every_pair_of_features_is_in_a_case_or_is_listed():
    pairs = {pair for two in combinations(FACTORS.values(), 2) for pair in product(*two)}
    working = {pair for case in WORKING for pair in combinations(case.features, 2)}
    assert working == pairs - {*REFUSED, *WARNED}
    assert {*REFUSED, *WARNED} <= pairs


def test_every_feature_meets_every_verb():
    met = {feature for case in WITH_EVERY_VERB for feature in case.features}
    assert met == {feature for features in FACTORS.values() for feature in features}


@on(WORKING)
def test_a_fit_finds_the_truth_and_forecasts_it(case):
    fit = fitted(case) if case in WITH_EVERY_VERB else case.fit()
    found = fit.posterior[case.unknown].median(("chain", "draw"))
    truth = case.truth[case.unknown]
    if case.dim in found.dims:  # Well before any change, and well after it.
        found = found.sel({case.dim: case.moments[[CHANGE - 4, CHANGE + 3]]})
    np.testing.assert_allclose(found, truth, rtol=0.05)
    assert_near_the_truth(case, fit.forecast(reports=AHEAD), slice(LAST + 1, None))


@on(WITH_EVERY_VERB)
def test_a_cut_in_transmission_lowers_the_forecast(case):
    # A cut in one group alone, since a cut in both would hardly move their shares.
    first = {} if case.model == "ode" else {"group": "a"}
    cut = {"contact": be.Scale(0.5, start=case.moments[LAST], where=first or None)}
    usual, lowered = (fitted(case).forecast(reports=AHEAD, changes=x) for x in (None, cut))
    assert_near_the_truth(case, lowered, slice(LAST + 1, None), cut)
    saved = (usual.expected - lowered.expected)["y"].sel(first).isel({case.dim: -1})
    assert (saved > 0).all()


@on(WITH_EVERY_VERB)
def test_the_checks_find_no_fault_in_a_true_model(case):
    findings = fitted(case).check()
    assert {"failed_solves", "prior_conflict"} <= {each.check for each in findings.passed}, findings
    doubted = {each.check for each in findings if each.level != "note"}
    assert not doubted & {"outliers", "solver_error", "coverage"}, findings
    # One column says little about its own delay.
    assert set(findings.subjects("uninformed")) <= {"y_delay_mean"}, findings
    assert not re.search(BROKEN, " ".join(map(str, findings)))


@on(WITH_EVERY_VERB)
def test_the_report_is_whole(case, tmp_path):
    page = fitted(case).report(tmp_path / "fit.html", reports=AHEAD).read_text(encoding="utf-8")
    text = re.sub(r"<style.*?</style>|<[^>]*>", " ", page, flags=re.DOTALL)
    assert "Forecast" in text and case.unknown in text
    assert not re.search(BROKEN, text)


@on(WITH_EVERY_VERB)
def test_a_loaded_fit_gives_the_same_forecast(case, tmp_path):
    fitted(case).save(tmp_path / "fit.nc")
    before, after = (
        x.forecast(reports=AHEAD) for x in (fitted(case), be.load(tmp_path / "fit.nc"))
    )
    xr.testing.assert_identical(after.draws, before.draws)


@on(WITH_EVERY_VERB)
def test_a_backtest_scores_the_reports_after_its_origin(case):
    origin = case.moments[LAST - 4]
    options = {"origins": [origin], "reports": 2, "workers": 1, "progress": False}
    result = be.backtest(*case.arguments, **options, **case.sampling)
    assert not result.failures
    scores = result.score()
    assert np.isfinite(scores[["wis", "crps", "baseline_wis"]]).all(axis=None)
    ahead = scores[scores["horizon"] > 0]
    assert set(ahead[case.dim]) == set(case.moments[LAST - 3 : LAST - 1])
    np.testing.assert_allclose(ahead["median"], ahead["actual"], rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("pair", REFUSED, ids="-".join)
def test_a_refusal_names_the_cause_and_a_remedy_before_anything_compiles(pair, monkeypatch):
    case = case_with(pair)
    arguments = case.arguments
    sirs.cache_clear()  # A model that has been simulated holds its compiled solver.
    arguments = case.built, *arguments[1:]
    monkeypatch.setattr(CFunction, "__init__", lambda *_: pytest.fail("It began to compile."))
    with pytest.raises(be.InputError, match=REFUSED[pair]):
        be.fit(*arguments, **case.sampling, cores=1, progress=False)


@pytest.mark.slow
@pytest.mark.parametrize("pair", WARNED, ids="-".join)
def test_a_pair_that_cannot_be_told_from_valid_data_gets_a_warning(pair):
    with pytest.warns(be.FitWarning, match=WARNED[pair]):
        case_with(pair).fit()
