"""The few sentences with which a page opens, for someone who will read no further."""

from contextlib import suppress

from bayesepi._errors import InputError
from bayesepi.analysis.findings import Findings
from bayesepi.reporting.report import Opening
from bayesepi.workflow.results.page import next_reports, trust
from bayesepi.workflow.results.page.horizon import Horizon
from bayesepi.workflow.results.page.trend import Trend, trend

_WITHHELD = (
    "So this summary does not say whether the epidemic is growing, or what comes next. The figures "
    "below may be far off, and are there only to help mend the fit. The findings say how."
)


def opening(horizon: Horizon, findings: Findings) -> Opening:
    """Any doubt comes first. A fit with a problem gives no number, as the number would be remembered."""
    posterior = horizon.posterior
    if trust.is_unusable(findings):
        return Opening([_WITHHELD], trust.caution(posterior, findings), "problem")
    try:
        now = trend(horizon, is_doubtful=not findings.ok)
    except InputError:
        now = Trend("Whether the epidemic is growing could not be worked out.")
    first = now.text
    with suppress(InputError):
        first += f" {next_reports.lagging(horizon, now.sign)}"
    try:
        ahead = next_reports.sentences(horizon) if horizon.span else []
        has_forecast = bool(ahead)
    except InputError as error:  # Such as a dated parameter that ends with the data.
        ahead, has_forecast = [f"There is no forecast. {error}"], False
    paragraphs = [first.strip(), *ahead, trust.limits(posterior, findings, has_forecast)]
    if findings.ok:
        return Opening(paragraphs)
    return Opening(paragraphs, trust.caution(posterior, findings), "warning")
