"""The few sentences with which a page opens, for someone who will read no further."""

from bayesepi._errors import InputError
from bayesepi.reporting.report import Opening
from bayesepi.workflow.results.page import next_reports
from bayesepi.workflow.results.page.horizon import Horizon
from bayesepi.workflow.results.page.trend import trend
from bayesepi.workflow.results.page.trust import Trust


def opening(horizon: Horizon, trust: Trust) -> Opening:
    """Any doubt comes first. A fit with a problem gives no number, as the number would be remembered."""
    if trust.level == "problem":
        return Opening([trust.why_nothing_is_said], trust.caution, trust.level)
    try:
        now = trend(horizon, trust.voice)
    except InputError as error:
        first, sign = f"Whether the epidemic is growing could not be worked out. {error}", 0
    else:
        first, sign = now.text, now.sign
    try:
        ahead = next_reports.sentences(horizon) if horizon.span else []
        has_forecast = bool(ahead)
        first += next_reports.lagging(horizon, sign)
    except InputError as error:  # Such as a dated parameter that ends with the data.
        ahead, has_forecast = [f"There is no forecast. {error}"], False
    return Opening([first, *ahead, trust.limits(has_forecast)], trust.caution, trust.level)
