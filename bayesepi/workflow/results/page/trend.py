"""Whether the epidemic is growing, how sure that is, and as of when."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from bayesepi._errors import InputError
from bayesepi.analysis.findings import in_words
from bayesepi.observations.label_shares import Shares
from bayesepi.observations.proportions import Proportion
from bayesepi.observations.spec import Observation
from bayesepi.reporting import wording
from bayesepi.reporting.wording import PROBABLE, VERY_LIKELY, chance
from bayesepi.timeline.moments import DAYS_IN, Moment, elapsed, moments_of, shifted, time_dim
from bayesepi.workflow.results.indicators import DRAWS_SHOWN, Outlook, pooled
from bayesepi.workflow.results.page.claims import Direction, Voice
from bayesepi.workflow.results.page.horizon import Horizon, is_solved

_VERBS = {1: "growing", -1: "shrinking"}
# An Rt this near to 1 is a steady state or a turning point, however sure its side.
_LEVEL_RT = 0.02
# A curve that moves by less of itself from one row to the next is flat but for the solver's error.
_FLAT = 1e-5
# A population's size stays within the first factor, and a pace worth quoting within the second.
_STEADY, _LASTING = 1.2, 2
_MOST_STRATA = 4


@dataclass(frozen=True)
class Trend:
    """`sign` is 1 or -1 if the text names one lasting direction for the whole epidemic, and else 0."""

    text: str
    sign: int = 0


def trend(horizon: Horizon, voice: Voice) -> Trend:
    problem, outlook = horizon.posterior.problem, horizon.posterior.outlook(draws=DRAWS_SHOWN)
    if all(_is_only_relative(outlook, each.observation) for each in problem.observers.values()):
        return Trend(
            "The data are shares of a whole whose size they do not show, so they cannot say whether "
            "the epidemic is growing."
        )
    if not any(flow.infection for flow in problem.structure.flows):
        return _of_main_curve(outlook, voice)
    return _Epidemic(outlook, voice, horizon.span).trend()


def _is_only_relative(outlook: Outlook, observation: Observation) -> bool:
    """As a variant's share is. A share of the population, which is about steady, is not."""
    whole = observation.source if isinstance(observation, Shares) else None
    whole = observation.among if isinstance(observation, Proportion) else whole
    if whole is None:
        return False
    if whole in outlook.draws.problem.structure.totals:
        return True
    size = pooled(outlook.curve(whole))
    return chance(size.max(time_dim(size)) < _STEADY * size.min(time_dim(size))) < VERY_LIKELY


def _change(curve: xr.DataArray, earlier: int, later: int) -> xr.DataArray:
    before, after = (curve.isel({time_dim(curve): row}, drop=True) for row in (earlier, later))
    change = after - before
    return change.where(~(abs(change) <= _FLAT * abs(before)), 0)


def _of_main_curve(outlook: Outlook, voice: Voice) -> Trend:
    """With no infections to follow, all that can be said is where the fitted curve points."""
    problem, curve = outlook.draws.problem, outlook.curve()
    text = "This model has no measure of transmission"
    # A flow has no value on the first row.
    if len(moments_of(curve)) < 3 or not is_solved(change := _change(curve, -2, -1)):
        return Trend(f"{text}, so it cannot say whether an epidemic is growing.")
    text += f". As of {wording.date(problem.end, problem.clock)}, "
    subject = f"its curve of {wording.quoted(problem.main_curve)}"
    if opposed := _opposed(dict.fromkeys(_strata(curve), change), ("rising", "falling"), voice):
        return Trend(f"{text}{subject} {voice.was} {opposed}.")
    subject += ", all groups together," * bool(_strata(curve))
    direction = Direction.of(pooled(change))
    if direction.sign:
        verb = "rising" if direction.sign > 0 else "falling"
        return Trend(f"{text}{subject} {voice.claim(verb, direction.probability)}.")
    if direction.up + direction.down < 1 - PROBABLE:
        return Trend(f"{text}{subject} was level.")
    odds = voice.odds(direction.up, " of a rise")
    return Trend(f"{text}it is not clear whether {subject} was rising or falling{odds}.")


def _strata(draws: xr.DataArray) -> list[str]:
    others = ("chain", "draw", time_dim(draws))
    return [str(dim) for dim in draws.dims if dim not in others and draws.sizes[dim] > 1]


def _opposed(changes: dict[str, xr.DataArray], verbs: tuple[str, str], voice: Voice) -> str:
    """Such as "growing in region north and shrinking in ...", for the first dimension that splits."""
    for dim, change in changes.items():
        change = change.sum([x for x in _strata(change) if x != dim], skipna=False)
        directions = {x: Direction.of(change.sel({dim: x})) for x in change.indexes[dim]}
        named = {
            sign: [
                wording.quoted(label) + voice.odds(each.probability)
                for label, each in sorted(directions.items(), key=lambda x: -x[1].probability)
                if each.sign == sign
            ]
            for sign in (1, -1)
        }
        if named[1] and named[-1]:
            up, down = (in_words(named[sign], _MOST_STRATA) for sign in (1, -1))
            rest = len(directions) - len(named[1]) - len(named[-1])
            unclear = f", with no clear direction in {rest} more" * bool(rest)
            return f"{verbs[0]} in {dim} {up} but {verbs[1]} in {down}{unclear}"
    return ""


class _Epidemic:
    """The growth of those in the stages of infection, on the last date that the data can show."""

    def __init__(self, outlook: Outlook, voice: Voice, ahead: float) -> None:
        self._outlook, self._voice, self._ahead = outlook, voice, ahead
        self._problem, self._clock = outlook.draws.problem, outlook.draws.problem.clock
        curves = outlook.trajectories()
        self._stages = [curves[name] for name in outlook.draws.infected()]
        first, *rest = map(pooled, self._stages)
        self._infected = sum(rest, first)
        self._dates, self._dim = moments_of(curves), self._clock.dim
        self._cycles = outlook.draws.cycles_within_a_week()

    def trend(self) -> Trend:
        rt = self._outlook.rt()
        informed = np.flatnonzero(rt["informed"].to_numpy())
        if not informed.size:
            return Trend("The data are too short to show whether the epidemic is growing.")
        row = int(informed[-1])
        growth, rt = self._growth(row), rt.isel({self._dim: row})
        if not is_solved(growth.clip(-1, 1)):  # Infection that stops dead has a rate of -inf.
            return Trend("Whether the epidemic is growing could not be worked out.")
        if self._problem.structure.equilibrium and not growth.any():
            return Trend(
                "The model is at its equilibrium, so it assumes that the epidemic is level. It cannot "
                "show growth or decline: for that, let transmission change."
            )
        gone = self._chance_that_nobody_is_infected()
        if gone >= VERY_LIKELY:
            return self._over(gone, could_return=Direction.of(growth).sign >= 0)
        as_of = f"As of {self._date(self._dates[row])}, "
        late = ""
        if elapsed(self._problem.end, self._dates[row]) > 0:
            late = " Any change since then would hardly show in the data yet."
        if opposed := _opposed(self._by_stratum(row), ("growing", "shrinking"), self._voice):
            return Trend(f"{as_of}the epidemic {self._voice.was} {opposed}.{late}")
        if self._problem.structure.is_stochastic:  # With nobody infected, nothing grows.
            growth = growth.where(self._infected.isel({self._dim: row}) != 0, -np.inf)
            if gone > 1 - VERY_LIKELY:
                late += f" It may already have ended{self._voice.odds(gone)}."
        now = self._now(growth, rt, row)
        turn = self._turn(now.sign)
        still = Direction.of(self._growth(len(self._dates) - 1)).sign == now.sign and not turn
        return Trend(as_of + now.text + late + turn, now.sign * still)

    def _date(self, moment: Moment) -> str:
        return wording.date(moment, self._clock)

    def _rows_around(self, row: int) -> tuple[int, int]:
        """The step from `row` or, where transmission cycles within a week, the week up to it."""
        if self._cycles:
            week = 7 if self._clock.is_dated else 7 / DAYS_IN[self._clock.unit]
            earlier = int(self._dates.searchsorted(shifted(self._dates[row], -week)))
            if earlier < row:
                return earlier, row
        later = min(row + 1, len(self._dates) - 1)
        return later - 1, later

    def _growth(self, row: int) -> xr.DataArray:
        if not self._cycles:
            return self._outlook.growth_rate().isel({self._dim: row}, drop=True)
        rows = self._rows_around(row)
        before, after = (self._infected.isel({self._dim: x}, drop=True) for x in rows)
        span = self._clock.in_units(elapsed(self._dates[rows[1]], self._dates[rows[0]]))
        with np.errstate(all="ignore"):
            return (after / before).pipe(np.log) / span

    def _by_stratum(self, row: int) -> dict[str, xr.DataArray]:
        changes = {}
        for dim in dict.fromkeys(dim for stage in self._stages for dim in _strata(stage)):
            first, *rest = (
                stage.sum([x for x in _strata(stage) if x != dim], skipna=False)
                for stage in self._stages
                if dim in stage.dims
            )
            infected = sum(rest, first)
            # Linked strata share one growth rate, though their numbers can go opposite ways.
            changes[dim] = _change(infected, *self._rows_around(row))
            if self._problem.structure.is_stochastic and not self._cycles:
                with suppress(InputError):  # One step of a random path shows little.
                    rate = replace(self._outlook, by=dim).growth_rate().isel({self._dim: row})
                    changes[dim] = rate.where(infected.isel({self._dim: row}) != 0, 0)
        return changes

    def _now(self, growth: xr.DataArray, rt: xr.DataArray, row: int) -> Trend:
        direction = Direction.of(growth)
        actual = Direction.of(_change(self._infected, *self._rows_around(row)))
        if actual.probability >= VERY_LIKELY and actual.sign == -direction.sign:
            # As where cases are imported, or the fastest stratum is still a small one.
            number, spread = (
                ("rising", "too weak to keep that up by itself")
                if actual.sign > 0
                else ("falling", "strong enough to make it rise later")
            )
            claim = self._voice.claim(number, actual.probability)
            return Trend(f"the number infected {claim}, although transmission was {spread}.")
        if not self._cycles and chance(abs(rt - 1) < _LEVEL_RT) >= VERY_LIKELY:
            return Trend(
                f"the epidemic {self._voice.was} about level, neither growing nor shrinking much."
            )
        if not direction.sign:
            odds = self._voice.odds(direction.up, " of growth")
            return Trend(f"it is not clear whether the epidemic was growing or shrinking{odds}.")
        claim = self._voice.claim(_VERBS[direction.sign], direction.probability)
        whole = " as a whole" * any(map(_strata, self._stages))
        pace = self._pace(growth, direction, row)
        return Trend(f"the epidemic{whole} {claim}{pace}.", direction.sign)

    def _pace(self, growth: xr.DataArray, direction: Direction, row: int) -> str:
        if direction.probability < VERY_LIKELY or not self._voice.has_odds:
            return ""
        # The times are those of the rate's own quantiles, as a rate near 0 has no bound on its time.
        rates = growth.to_numpy()[growth.notnull().to_numpy()] * direction.sign
        slow, usual, fast = np.quantile(rates, [0.05, 0.5, 0.95], method="nearest")
        if not 0 < slow <= fast < np.inf or not self._lasts(direction.sign * usual, row):
            return ""
        low, median, high = (wording.number(np.log(2) / x) for x in (fast, usual, slow))
        verb = "doubles" if direction.sign > 0 else "halves"
        spread = f" (90% range {low} to {high})" * (low != high)
        unit = self._clock.unit + "s" * (median != "1")
        return f", at a pace that {verb} the number infected in about {median} {unit}{spread}"

    def _lasts(self, rate: float, row: int) -> bool:
        """Whether the model keeps near it for one doubling or halving. Around a peak it does not."""
        if self._cycles:
            return True
        rates = self._growth_ahead.isel({self._dim: slice(row, None)})
        since = self._clock.in_units(elapsed(moments_of(rates), self._dates[row]))
        usual = rates.median(("chain", "draw")).to_numpy()[since <= np.log(2) / abs(rate)] / rate
        return bool(((usual > 1 / _LASTING) & (usual < _LASTING)).all())

    @cached_property
    def _growth_ahead(self) -> xr.DataArray:
        try:
            return replace(self._outlook, days=self._ahead).growth_rate()
        except InputError:  # The forecast's own sentence says so.
            return self._outlook.growth_rate()

    def _turn(self, sign: int) -> str:
        """Where the model itself has the direction change, which would else read as a contradiction."""
        if not sign or self._cycles:
            return ""
        growth = self._growth_ahead
        for moment in moments_of(growth)[moments_of(growth) >= self._problem.end]:
            if Direction.of(growth.sel({self._dim: moment})).sign == -sign:
                return f" The model expects it to be {_VERBS[-sign]} by {self._date(moment)}."
        return ""

    def _chance_that_nobody_is_infected(self) -> float:
        """A deterministic model never reaches 0, so there it is under one person, after many."""
        last = self._infected.isel({self._dim: -1})
        if self._problem.structure.is_stochastic:
            return chance(last == 0)
        observers = self._problem.observers.values()
        if not any(each.family.whole and not each.reports.unit.is_part for each in observers):
            return 0.0  # Its unit may be no person.
        highest = self._infected.max(self._dim)
        return chance((last < 1) & (highest >= 1) & (last < highest / 10))

    def _over(self, probability: float, could_return: bool) -> Trend:
        end = wording.on(self._problem.end, self._clock)
        if self._problem.structure.is_stochastic:
            claim = self._voice.claim("over", probability, is_present=True)
            text = f"The outbreak {claim}: the model has nobody still infected {end}."
        else:  # It leaves out chance, and so cannot put a probability on the last case.
            text = (
                "The outbreak appears to be over, or nearly so: the model has less than one person "
                f"still infected {end}."
            )
        return Trend(text + " A new case could start it again." * could_return)
