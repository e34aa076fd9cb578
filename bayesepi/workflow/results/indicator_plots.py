"""The plots of a trajectory, a peak and the attack rate, with the units that the model implies."""

from bayesepi._types import AxesArgument, Panels
from bayesepi.reporting import plots, style
from bayesepi.timeline.moments import format_date, time_dim
from bayesepi.workflow.results.indicators import Outlook


def trajectory(
    outlook: Outlook, name: str, ax: AxesArgument, log: bool, label: str | None
) -> Panels:
    s, curve = outlook.draws.problem.structure, outlook.curve(name)
    unit = f"People per {s.unit}" if name in s.totals else "People" if name in s.wholes else name
    # A flow is 0 on the start date only because no day has passed.
    curve = curve.isel({time_dim(curve): slice(1, None)}) if name in s.totals else curve
    return plots.plot_band(curve, ax=ax, title=name, ylabel=unit, log=log, label=label)


def peak(outlook: Outlook, name: str | None, ax: AxesArgument) -> Panels:
    problem = outlook.draws.problem
    name = problem.main_curve if name is None else name
    peaks, axes = outlook.peak(name, total=True), style.panels(2, ax)
    s, dim = problem.structure, problem.clock.dim
    unit = f"people per {s.unit}" if name in s.totals else "people"
    plots.plot_distribution(
        peaks[dim], xlabel=f"{dim.capitalize()} of the peak of {name}", ax=axes[0]
    )
    plots.plot_distribution(peaks["size"], xlabel=f"Size of the peak ({unit})", ax=axes[1])
    if (rising := 1 - float(peaks["reached"].mean())) >= 0.005:
        last = outlook.draws.axis(outlook.days, outlook.changes).end
        style.label_axes(axes[0], title=f"{rising:.0%} of draws still rise on {format_date(last)}")
        style.label_axes(axes[1], title="Raise days= to see their peaks")
    return style.drawn_on(axes)


def attack_rate(outlook: Outlook, ax: AxesArgument, label: str | None) -> Panels:
    ylabel = f"Attack rate since {format_date(outlook.draws.problem.start)} (%)"
    return plots.plot_band(100 * outlook.attack_rate(), ax=ax, ylabel=ylabel, label=label)
