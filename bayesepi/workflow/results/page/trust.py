"""How far to trust a fit: the findings of `Fit.check`, for a reader with no statistics."""

from dataclasses import dataclass

from bayesepi.analysis.findings import Findings, Level, in_words
from bayesepi.reporting.wording import quoted
from bayesepi.workflow.results.page import latest_reports
from bayesepi.workflow.results.page.claims import Voice
from bayesepi.workflow.results.posterior import Posterior

_MOST_REASONS = 3
_IMPRECISE = "the calculation is not precise enough"
_UNSETTLED = "the data do not pin down parts of the model"
# For each check, those that bear most on the conclusions first.
REASONS = {
    "convergence": "the calculation has not settled on a stable answer",
    "outliers": "some reports are far out of line with the rest",
    "coverage": "the model often misses the reported numbers",
    "serial_correlation": "the model misses a pattern in the reports",
    "start": "the model may start too late",
    "susceptibles": "the model assumes that every case is reported",
    "prior_conflict": "the data disagree with what was assumed beforehand",
    "input": "something in the data or the settings looks doubtful",
    "divergences": "the calculation may have missed some possibilities",
    "failed_solves": "the calculation may have missed some possibilities",
    "particles": _IMPRECISE,
    "solver_error": _IMPRECISE,
    "step_size": _IMPRECISE,
    "bound": "an estimate presses against a limit that was set for it",
    "uninformed": _UNSETTLED,
    "combination": _UNSETTLED,
    "small_outbreak": "the model leaves out the part that chance plays in a small outbreak",
}
_APPROXIMATE = {
    "note": "the calculation is only a quick approximation",
    "warning": "the calculation is only a rough approximation",
    "problem": "the quick approximation that was used is far off",
}
# A model's probabilities mean little where it does not describe the data.
_MISFITS = {"outliers", "coverage", "serial_correlation"}
_TOO_NARROW = {"serial_correlation", "small_outbreak"}


@dataclass(frozen=True)
class Trust:
    """The findings, and the columns whose latest reports are `departing` from the model."""

    posterior: Posterior
    findings: Findings
    departing: list[str]

    @classmethod
    def of(cls, posterior: Posterior, findings: Findings) -> "Trust":
        is_broken = any(each.level == "problem" for each in findings)
        return cls(posterior, findings, [] if is_broken else latest_reports.departing(posterior))

    @property
    def level(self) -> Level:
        if self.departing or self._checks("problem"):
            return "problem"
        return "passed" if self.findings.ok else "warning"

    @property
    def voice(self) -> Voice:
        return Voice(not self.findings.ok, has_odds=not self._checks("warning") & _MISFITS)

    @property
    def caution(self) -> str:
        """What must be read before any result, if anything."""
        if self.departing:
            return (
                "Do not rely on this fit for the present or the future: the latest reports of "
                f"{in_words(map(quoted, self.departing), 4)} do not follow the model's trend."
            )
        if self.level == "problem":
            return f"Do not rely on this fit yet: {self._reasons('problem')}."
        if self.level == "warning":
            return f"Treat these results with caution: {self._reasons('warning')}."
        return ""

    @property
    def why_nothing_is_said(self) -> str:
        """In place of the results, at the level "problem"."""
        text = "So this summary does not say whether the epidemic is growing, or what comes next. "
        if not self.departing:
            return text + (
                "The figures below may be far off, and are there only to help mend the fit. The "
                "findings say how."
            )
        text += (
            "Transmission or reporting may have changed in a way that the model lacks, or those "
            "reports may be incomplete."
        )
        return text if self.findings.ok else f"{text} Also, {self._reasons('warning')}."

    def limits(self, has_forecast: bool) -> str:
        """What holds of any fit that can be used, with the notes that bear on its conclusions."""
        problem, said = self.posterior.problem, [self._of_checks()]
        assumed = in_words(map(quoted, problem.assumptions()), 4)
        on_values = f" and on assumed values of {assumed}" * bool(assumed)
        said.append(f"All of this rests on the model{on_values}.")
        has_infection = any(flow.infection for flow in problem.structure.flows)
        if has_infection and not problem.parameters.transmission_walks:
            said.append("Transmission is taken to follow a set pattern, so a turn can be missed.")
        if has_forecast:
            said.append(
                "The forecast cannot foresee new measures, or changes in behaviour or reporting."
            )
        return " ".join(said)

    def _of_checks(self) -> str:
        if "outliers" in self._checks("warning"):
            return (
                "If the reports that are out of line are incomplete or a backlog, even the direction "
                "may be wrong, so no probability is given."
            )
        if not self.voice.has_odds:
            return (
                "As the model does not describe the data well, no probability is given, and any "
                "range may be too narrow."
            )
        if not self.findings.ok:
            return "The real uncertainty may be greater than these figures show."
        bearing = self._checks("note") & {*_TOO_NARROW, "convergence", "outliers", "susceptibles"}
        if self.posterior.sampler.has_chains:  # Then that note only says what was not checked.
            bearing.discard("convergence")
        text = "The automatic checks raised no warning"
        text += f", but {self._reasons('note', bearing)}" if bearing else ""
        return text + (". The ranges may be too narrow." if bearing & _TOO_NARROW else ".")

    def _checks(self, level: Level) -> set[str]:
        return {each.check for each in self.findings if each.level == level}

    def _reasons(self, level: Level, checks: set[str] | None = None) -> str:
        checks, words = checks or self._checks(level), dict(REASONS)
        if not self.posterior.sampler.has_chains:
            words["convergence"] = _APPROXIMATE[level]
        reasons = list(dict.fromkeys(text for check, text in words.items() if check in checks))
        reasons += [f"the check {quoted(check)} failed" for check in sorted(checks - {*words})]
        if len(reasons) > _MOST_REASONS:
            reasons[_MOST_REASONS:] = ["there is more in the findings"]
        return ", and ".join(filter(None, [", ".join(reasons[:-1]), *reasons[-1:]]))
