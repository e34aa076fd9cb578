"""The observation model, against sums worked out by hand and against SciPy."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesepi as be
from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.inference.log_density import Density
from bayesepi.inference.pymc_model import pymc_model
from bayesepi.observations.delays import delay_probabilities
from bayesepi.observations.families import FAMILIES
from bayesepi.prediction import predictive
from bayesepi.prediction.draws import Draws
from bayesepi.prediction.inference_data import observation_groups
from bayesepi.problem.problem import Problem
from bayesepi.workflow.results.forecast import forecast_from

START = pd.Timestamp("2024-01-01")  # a Monday


def on(*days):
    return START + pd.to_timedelta(list(days), unit="D")


# The flow dated d days after START is 10 d.
RAMP = pd.Series(10.0 * np.arange(1, 100), on(*range(99)))


def table(days, counts):
    return pd.DataFrame({"y": counts}, index=on(*days), dtype=float)


def drawn(tap, data, observation, start=START, count=3):
    return Draws.from_prior(
        Problem(tap.structure, data, {"rate": RAMP}, {"y": observation}, start), count, 0
    )


def expected(draws, days=0):
    return predictive.predictions(draws, days, None, 0)[1]["y"][0, 0].to_series()


@pytest.mark.parametrize(
    ("observation", "days", "values"),
    [
        (be.Incidence("drip"), [1, 2, 3], [10, 20, 30]),
        (be.Incidence("drip"), [7, 14, 21], [280, 770, 1260]),
        (be.Incidence("drip"), [2, 4, 7, 9], [30, 70, 180, 170]),
        (be.Incidence("drip", period=1), [2, 4, 7], [20, 30, 40, 50, 60, 70]),
        (be.Incidence("drip", reporting=0.5), [1, 2, 3], [5, 10, 15]),
        (be.Incidence("drip", reporting=be.Step(1, {"2024-01-03": 0.1})), [1, 2, 3], [10, 2, 3]),
        (be.Incidence("drip", delay=[0.5, 0.3, 0.2]), [1, 2, 3], [5, 13, 23]),
        (be.Incidence("drip", delay=1), [2, 3], [10, 20]),
        (be.Incidence("drip", delay=[0.5, 0.3, 0.2], as_of=on(3)[0]), [1, 2, 3], [10, 16, 15]),
        (be.Prevalence("level"), [0, 1, 2], [0, 10, 30]),
        (be.Cumulative("drip", fit="levels"), [0, 2, 4], [7, 37, 107]),
        (be.Cumulative("drip", fit="levels"), [2, 4], [30, 100]),
        (be.Cumulative("drip", fit="levels", initial=1), [0, 2], [1, 31]),
        (be.Cumulative("drip"), [2, 4, 7, 9], [7, 77, 257, 427]),
    ],
)
def test_expected_reports(tap, observation, days, values):
    draws = drawn(tap, table(days, 7 + np.arange(len(days))), observation)
    np.testing.assert_allclose(expected(draws), values)


def test_weekday_effects_follow_the_calendar_and_add_nothing(tap):
    draws = drawn(tap, table(range(1, 15), 5), be.Incidence("drip", weekday=True))
    weights = np.exp(0.4 * draws.free_values["y_weekday_noise"][0])
    factors = expected(draws) / (10 * np.arange(1, 15))
    np.testing.assert_allclose(factors, (7 * weights / weights.sum())[factors.index.day_of_week])


def test_a_forecast_keeps_the_rhythm_and_is_of_complete_counts(tap):
    weekly = drawn(tap, table([7, 14], 5), be.Incidence("drip"))
    assert expected(weekly, 20).round().to_dict() == dict(
        zip(on(21, 28), [1260, 1750], strict=True)
    )
    with pytest.raises(be.InputError, match="come every 7"):
        expected(weekly, 3)
    late = drawn(tap, table([1, 2], 5), be.Incidence("drip", delay=3, as_of="2024-01-10"))
    np.testing.assert_allclose(expected(late, 2), [30, 40])


def test_increments_span_gaps_and_a_forecast_continues_the_last_total(tap):
    data = table(range(6), [5, 15, np.nan, 70, 5000, 5060])
    draws = drawn(tap, data, be.Cumulative("drip", mask=on(4)))
    groups = observation_groups(draws, 0)
    assert groups["observed_data"]["y"].to_series().to_dict() == dict(
        zip(on(1, 3, 5), [10, 55, 60], strict=True)
    )
    np.testing.assert_allclose(expected(draws), [5, 15, 35, 65, 4995, 5045])
    np.testing.assert_allclose(expected(draws, 2), [5120, 5190])
    halved = {"rate": be.Scale(0.5, start=on(3)[0])}
    counterfactual = predictive.predictions(draws, 1, halved, 0)[1]["y"][0, 0]
    np.testing.assert_allclose(counterfactual, [5 + round(5055 * (150 - 45) / 150) + 30], atol=1)


@pytest.mark.parametrize(
    ("observation", "days", "start"),
    [
        (be.Incidence("drip"), [10, 11], 9),
        (be.Incidence("drip"), [10, 17], 3),
        (be.Incidence("drip", delay=[0, 0.5, 0.5]), [10, 11], 7),
        (be.Cumulative("drip"), [10, 11], 10),
        (be.Prevalence("level"), [10, 11], 9),
    ],
)
def test_the_default_start_is_the_latest_that_explains_the_first_report(
    tap, observation, days, start
):
    assert drawn(tap, table(days, [5, 6]), observation, None).problem.start == on(start)[0]


SCIPY = {
    "negative_binomial": lambda mean: stats.nbinom(1 / 0.2, 1 / (1 + 0.2 * mean)),
    "poisson": stats.poisson,
    "normal": lambda mean: stats.norm(mean, 0.2),
    "lognormal": lambda mean: stats.lognorm(0.2, scale=mean),
    "student_t": lambda mean: stats.t(4, mean, 0.2),
    "gamma": lambda mean: stats.gamma(25, scale=mean / 25),
}


@pytest.mark.parametrize("noise", SCIPY)
def test_each_family_has_scipys_density_in_pymc_and_pointwise_and_skips_missing_days(tap, noise):
    spread = dict.fromkeys(FAMILIES[noise].parameters, 0.2)
    observe = {"y": be.Incidence("drip", noise=noise, **spread)}
    problem = Problem(
        tap.structure, table([1, 2, 3], [9, np.nan, 12]), {"rate": pm.Flat.dist()}, observe
    )
    reference = SCIPY[noise](10.0)
    truth = (reference.logpmf if FAMILIES[noise].whole else reference.logpdf)([9, 12])
    model = pymc_model(problem)
    assert evaluate([model.logp()], {model.value_vars[0]: np.array(10.0)})[0] == pytest.approx(
        truth.sum()
    )
    compiled, slope = Density(problem).with_gradient(np.array([10.0]))
    assert compiled == pytest.approx(truth.sum())
    near = [Density(problem).with_gradient(np.array([10.0 + h]))[0] for h in (1e-5, -1e-5)]
    assert slope[0] == pytest.approx((near[0] - near[1]) / 2e-5, rel=1e-5)
    draws = Draws(problem, {"rate": np.array([[10.0]])}, {"chain": [0], "draw": [0]})
    np.testing.assert_allclose(
        observation_groups(draws, 0)["log_likelihood"]["y"][0, 0], truth, 1e-8
    )


@pytest.mark.parametrize("noise", SCIPY)
@pytest.mark.parametrize("mean", [0.05, 8.0, 3e7])
def test_each_family_draws_from_scipys_distribution(noise, mean):
    u, v = np.random.default_rng(0).random((2, 20_000))
    spread = dict.fromkeys(FAMILIES[noise].parameters, 0.2)
    draws = FAMILIES[noise].draw(np.full(u.shape, mean), u, v, **spread)
    points = SCIPY[noise](mean).ppf([0.05, 0.3, 0.5, 0.7, 0.97])
    np.testing.assert_allclose(
        (draws[:, None] <= points).mean(axis=0), SCIPY[noise](mean).cdf(points), atol=0.012
    )


@pytest.mark.parametrize("noise", SCIPY)
def test_each_family_has_scipys_distribution_function(noise):
    family, reports = FAMILIES[noise], np.array([7.0, 8.0, 9.0])
    graph = family.log_cdf(
        reports, np.float64(8), **dict.fromkeys(family.parameters, np.float64(0.2))
    )
    np.testing.assert_allclose(evaluate([graph], {})[0], SCIPY[noise](8).logcdf(reports), atol=1e-9)


def test_a_huge_mean_and_one_a_hair_below_zero_give_finite_results():
    family = FAMILIES["negative_binomial"]
    centre = family.centre(np.array([1e25, -1e-9]))
    half = np.full(2, 0.5)
    assert family.draw(centre, half, half, 0.1) == pytest.approx(
        [stats.gamma(10, scale=1e24).median(), 0]
    )
    assert np.isfinite(family.log_density(np.array([3, 3]), centre, 0.1)).all()


def test_a_continuous_delay_keeps_its_mean():
    ours = delay_probabilities(pm.Gamma.dist(mu=5, sigma=2))
    assert ours @ np.arange(len(ours)) == pytest.approx(5, abs=0.015)
    np.testing.assert_allclose(ours, delay_probabilities(stats.gamma(6.25, scale=0.8)), atol=1e-9)
    np.testing.assert_allclose(delay_probabilities(stats.binom(2, 0.5)), [0.25, 0.5, 0.25])


@pytest.mark.parametrize(
    ("days", "counts", "observe", "message"),
    [
        ([1, 2], [1, 2], lambda: {"Y": be.Incidence("drip")}, "Did you mean 'y'"),
        ([1, 2], [1, 2], lambda: {"y": be.Incidence("drips")}, "Did you mean 'drip'"),
        ([1, 2], [1, 2], lambda: {"y": be.Incidence("level")}, "not a flow: use be.Prevalence"),
        ([1, 2], [1, 2], lambda: {"y": be.Prevalence("drip")}, "a flow: use be.Incidence"),
        ([1, 2], [1, 2], lambda: {"y": "drip"}, "must be observed as"),
        (
            [1, 2],
            [1, -2],
            lambda: {"y": be.Incidence("drip")},
            "2024-01-03.*revised.*cumulative.*negative='mask'",
        ),
        (
            [1, 2],
            [5, 2],
            lambda: {"y": be.Cumulative("drip")},
            "falls on 2024-01-03.*revised.*daily",
        ),
        ([1, 2], [5, 2], lambda: {"y": be.Cumulative("drip", fit="levels")}, "falls on 2024-01-03"),
        ([1, 2], [1, -2], lambda: {"y": be.Incidence("drip", negative="keep")}, "cannot explain"),
        ([1, 2], [1, 2.5], lambda: {"y": be.Incidence("drip")}, "whole counts.*2.5 on 2024-01-03"),
        ([1, 2], [1, 0], lambda: {"y": be.Incidence("drip", noise="lognormal")}, "zeros"),
        ([1, 2], [np.nan] * 2, lambda: {"y": be.Incidence("drip")}, "has no values"),
        ([1, 1], [1, 2], lambda: {"y": be.Incidence("drip")}, "2024-01-02"),
        ([-5, -4], [1, 2], lambda: {"y": be.Incidence("drip")}, "before start"),
        ([1, 2, 4, 6, 9], [1] * 5, lambda: {"y": be.Incidence("drip")}, "irregular.*since_last"),
        (
            range(1, 16),
            ([1] + [np.nan] * 6) * 2 + [1],
            lambda: {"y": be.Incidence("drip")},
            "period=7",
        ),
        ([7, 14], [1, 2], lambda: {"y": be.Incidence("drip", weekday=True)}, "is weekly"),
        ([1, 2], [1, 2], lambda: {"y": be.Incidence("drip", scale=1)}, "takes overdispersion="),
        (
            [1, 2],
            [1, 2],
            lambda: {"y": be.Incidence("drip", reporting=pm.Normal.dist())},
            "must lie within",
        ),
        ([1, 2], [1, 2], lambda: {"y": be.Incidence("drip", delay=[0.5, 0.2])}, "add up to 0.7"),
        (
            [1, 2],
            [1, 2],
            lambda: {"y": be.Incidence("drip", delay=stats.norm(2, 2))},
            "positive distribution",
        ),
        ([1, 50_000], [1, 2], lambda: {"y": be.Prevalence("level")}, "limit is 36,525"),
    ],
)
def test_bad_data_is_refused_before_compiling(tap, days, counts, observe, message):
    with pytest.raises(be.InputError, match=message):
        be.fit(tap, table(days, counts), {"rate": pm.HalfNormal.dist()}, observe(), START)
    assert not any(tap.structure.system_for([name])[0].is_compiled for name in ("drip", "level"))


def test_one_argument_leaves_out_negative_counts(tap):
    draws = drawn(tap, table([1, 2, 3], [4, -2, 6]), be.Incidence("drip", negative="mask"))
    assert list(draws.problem.observers["y"].observed) == [4, 6]


@pytest.mark.parametrize(
    ("days", "counts", "message"),
    [
        ([1, 2, 3, 6], [3, 2, 4, 9], "no row for some dates, such as 2024-01-05"),
        ([0, 1, 2], [3, 2, 4], "counts events before start"),
        (range(1, 40), np.arange(39) * 3, "never falls"),
    ],
)
def test_doubtful_data_gets_a_warning(tap, days, counts, message):
    with pytest.warns(be.FitWarning, match=message):
        drawn(tap, table(days, counts), be.Incidence("drip"))


@pytest.mark.parametrize(
    "reports",
    [[7, 14, 21, 28], [7, 14, 22, 28], [14, 28, 42], [30, 61, 91]],
    ids=["weekly", "one late", "fortnightly", "monthly"],
)
@pytest.mark.filterwarnings("ignore:.*counts events before start")
@pytest.mark.parametrize("others", [range(1, 92), range(3, 92, 7)], ids=["daily", "midweek"])
def test_another_columns_dates_never_set_the_span_of_a_count(tap, reports, others):
    data = pd.concat([table(reports, 50), table(others, 1).add_prefix("other_")], axis=1, sort=True)
    with pytest.raises(be.InputError, match="span of its counts is unclear"):
        drawn(tap, data, be.Incidence("drip"))
    totals = expected(drawn(tap, data, be.Incidence("drip", period="since_last")))
    assert totals.iloc[-1] == pytest.approx(10 * sum(range(reports[-2] + 1, reports[-1] + 1)))


def test_a_total_that_is_still_incomplete_is_forecast_in_full(tap):
    late = be.Cumulative("drip", delay=[0.5, 0.3, 0.2], as_of=on(3)[0])
    draws = drawn(tap, table(range(4), [0, 10, 26, 41]), late)
    np.testing.assert_allclose(expected(draws, 1), [10 + 20 + 30 + 40])


def test_counts_are_scored_over_the_spans_that_they_cover(tap):
    irregular = forecast_from(
        drawn(tap, table([4, 7, 11, 14], 5), be.Incidence("drip", noise="normal", scale=1e-9)),
        8,
        None,
        0,
    )
    scores = irregular.score(table([14, 17, 21, 24], 1))
    np.testing.assert_allclose(scores["median"], [150 + 160 + 170, 180 + 190 + 200 + 210])
    daily = forecast_from(drawn(tap, table([1, 2, 3], 5), be.Incidence("drip")), 21, None, 0)
    with pytest.raises(be.InputError, match="1-day counts, but the actual values come every 7"):
        daily.score(table([7, 14, 21], 100))


@pytest.mark.parametrize(
    ("last", "options"),
    [
        ([80, 60, 40, 20], {"delay": [0.2] * 5, "as_of": on(10)[0]}),
        ([100, 15_000, 100, 100], {"mask": on(8)}),
    ],
)
def test_a_hub_week_is_made_of_complete_and_credible_counts(tap, last, options):
    data = table(range(1, 11), [100] * 6 + last)  # to a Thursday
    observe = {"y": be.Incidence("drip", noise="poisson", **options)}
    draws = Draws.from_prior(Problem(tap.structure, data, {"rate": 100}, observe, START), 4000, 0)
    hub = (
        forecast_from(draws, 9, None, 0).to_hub().set_index(["horizon", "output_type_id"])["value"]
    )
    unknown = 200 + (200 if "as_of" in options else 100)
    exact = stats.poisson(unknown, loc=700 - unknown).ppf([0.1, 0.5, 0.9])
    np.testing.assert_allclose(hub[0][[0.1, 0.5, 0.9]], exact, atol=2.5)


def test_going_on_from_a_total_that_was_left_out_gets_a_warning(tap):
    draws = drawn(tap, table([1, 2, 3], [10, 30, 0]), be.Cumulative("drip", negative="mask"))
    with pytest.warns(be.FitWarning, match="goes on from the total of 2024-01-04"):
        assert expected(draws, 1).tolist() == pytest.approx([40])


@pytest.mark.parametrize(
    ("days", "rate", "options", "message"),
    [
        ([1, 2, 3], None, {"reporting": 30}, "For 30%, give 0.3"),
        ([1, 2, 3], None, {"mask": "2023-01-03"}, "mask= has 2023-01-03"),
        ([1, 2, 3], be.Step(1, {"2023-01-03": 2}), {}, "steps on 2023-01-03, before the model"),
        ([31, 60, 91, 121], None, {}, "dated the 1st"),
    ],
)
def test_a_likely_slip_gets_a_warning(tap, days, rate, options, message):
    observe = {"y": be.Incidence("drip", **options)}
    with pytest.warns(be.FitWarning, match=message):
        be.build(tap, table(days, 5), {"rate": rate or 1}, observe)


@pytest.mark.parametrize("labels", [[20, 40], [20.0, 40.0]])
def test_a_total_is_scored_against_the_strata_that_were_fitted(labels):
    m = be.Model(dims={"age": [20, 40]})
    m.flow(None, m.compartments("level"), m.parameters("rate"), name="drip")
    both = pd.concat([table(range(1, 6), 100).assign(age=age) for age in labels])
    young = both[both["age"] == 20]

    def forecast(data, by=()):
        observe = {"y": be.Incidence("drip", noise="poisson", by=by)}
        problem = Problem(m.structure, data[data.index <= on(3)[0]], {"rate": 100}, observe)
        return forecast_from(Draws.from_prior(problem, 100, 0), 2, None, 0)

    assert forecast(both).score(both)["actual"].tolist() == [200, 200]
    assert forecast(young).score(both)["actual"].tolist() == [100, 100]
    assert forecast(both, "age").score(young)["actual"].tolist() == [100, 100]
    with pytest.raises(be.InputError, match="No actual value"):
        forecast(both).score(young)
