"""What each column measures: from `--column` and its options, and from each `--observe`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import bayesepi as be
from bayesepi._errors import InputError, listed, require_choice, unknown_name
from bayesepi.cli import models, options, timing

KINDS = ("incidence", "cumulative", "prevalence")
# These flags describe --column alone. Those of SHARED hold for every column.
OWN = ("kind", "noise", "reporting", "delay", "as_of", "of", "below", "weekday", "reported")
SHARED = ("period", "negative", "mask")
_SETTINGS = (*OWN[:-1], *SHARED, "among")
_SURVEYED = {"I": "infectious_share", "R": "recovered_share"}


@dataclass(frozen=True)
class Column:
    """One column, with its options as they were typed. `--column` names no `target`."""

    name: str
    target: str | None = None
    kind: str = "incidence"
    noise: str = "negative_binomial"
    reporting: str | None = None
    delay: str | None = None
    as_of: str | None = None
    of: str | None = None
    among: str | None = None
    below: str | None = None
    weekday: bool | None = None
    reported: str | None = None
    period: str | None = None
    negative: str = "error"
    mask: Sequence[str] = ()
    where: Mapping[str, Any] = field(default_factory=dict)

    @property
    def most_reported(self) -> float:
        return 1.0 if self.reporting is None else max(_shares(self.reporting))


def check_flags(flags: Column) -> None:
    """Refuse those that contradict one another."""
    require_choice("--kind", flags.kind, KINDS)
    if flags.of is not None and flags.kind == "incidence":
        raise InputError(
            "Say what the tests find: --kind prevalence for present infection, or --kind cumulative "
            "for antibodies."
        )
    if flags.reported is not None and (flags.kind != "incidence" or flags.of is not None):
        raise InputError("--reported applies to --kind incidence only. Leave it out.")


def chosen(
    choice: models.Choice, flags: Column, observe: Sequence[str], typed: Sequence[str]
) -> list[Column]:
    """The columns that the command line names; none if the model's file does.

    `flags` has no name without --column, and `typed` lists the options that were given.
    """
    columns = [flags] if flags.name else []
    columns += [_parsed(text, choice.model.structure, flags) for text in observe]
    if not columns and not choice.observe:
        where = f", or define observe in {choice.file}" * bool(choice.file)
        raise InputError(
            f"Name the column to fit with --column, or several with --observe COLUMN=TARGET{where}."
        )
    # The reader takes a --period by name too.
    is_read = flags.period in timing.NAMED_PERIODS
    unused = [] if flags.name else [*OWN, *([] if columns else SHARED[is_read:])]
    if name := next((each for each in unused if each in typed), None):
        fix = "Give it to a column of --observe, after a comma"
        if not columns or name == "reported":
            fix = "Give it to the column in the observe of a model's file"
        raise InputError(f"--{name} describes --column, which is not given. {fix}.")
    takes_period = any(each.kind == "incidence" for each in columns)
    if flags.period is not None and not is_read and not takes_period:
        raise InputError(f"--period {flags.period} applies to --kind incidence only. Leave it out.")
    names = [each.name for each in columns]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"The column {twice[0]!r} is given twice. Give it once.")
    return columns


def _parsed(text: str, structure: Any, flags: Column) -> Column:
    """COLUMN=TARGET,NAME=VALUE,... A column's name may hold commas."""
    name, _, rest = (part.strip() for part in text.partition("="))
    target, *parts = (part.strip() for part in rest.split(","))
    if not name or not target or "=" in target:
        raise InputError(
            f"--observe takes COLUMN=TARGET and then any settings after commas; got {text!r}. The "
            f"targets are {listed(structure.shown, 30)}."
        )
    with options.about(f"--observe {name}"):
        if target not in structure.shown:
            raise unknown_name("flow, compartment or output", target, structure.shown)
        given: dict[str, Any] = {
            "kind": "incidence" if target in structure.totals else "prevalence"
        }
        mask, where, seen = list(flags.mask), dict[str, list[Any]](), set()
        for key, value in options.pairs("Each setting", parts):
            key = key if key in structure.coords else key.replace("-", "_")
            if key in structure.coords:
                labels = {str(each): each for each in structure.coords[key]}
                if value not in labels:
                    raise unknown_name(key, value, labels)
                where.setdefault(key, []).append(labels[value])
            elif key not in _SETTINGS:
                raise unknown_name("setting", key, [*_SETTINGS, *structure.coords])
            elif not value or key in seen:
                raise InputError(f"Give {key} one value.")
            elif key == "mask":
                mask.append(value)
            else:
                given[key] = value
                seen.add(key)
        _check_settings(given, seen, target in structure.totals)
    if "weekday" in given:
        given["weekday"] = given["weekday"] == "yes"
    shared = Column(name, target, period=flags.period, negative=flags.negative)
    return replace(shared, mask=mask, where=where, **given)


def _check_settings(given: dict[str, Any], typed: set[str], is_flow: bool) -> None:
    kinds = KINDS[:2] if is_flow else KINDS[2:]
    require_choice(f"kind, for a {'flow' if is_flow else 'level'},", given["kind"], kinds)
    require_choice("weekday", given.get("weekday", "no"), ("yes", "no"))
    if "reporting" in typed:
        _shares(given["reporting"])
    if "period" in typed and given["kind"] != "incidence":
        raise InputError("period applies to new counts of a flow only. Leave it out.")
    if "among" in typed and "of" not in typed:
        raise InputError("among needs of=, the column with the number tested or sequenced.")
    if "of" in typed and given["kind"] == "cumulative":
        raise InputError("A running total takes no of=. Observe an output that is a share.")


def observation(column: Column, choice: models.Choice, rows: Any, when: timing.Timing) -> Any:
    """As `observe` takes it."""
    if column.target is None:
        return _observation(column, _usual_target(column, choice), rows, when)
    source = column.target
    if choice.name and column.of and not (column.among or column.where) and source in _SURVEYED:
        source = _share_of_everyone(choice.model, source)
    with options.about(f"--observe {column.name}"):
        return _observation(column, source, rows, when)


def _share_of_everyone(model: Any, compartment: str) -> str:
    """The name of that output, which is added to a built-in model."""
    name, people = _SURVEYED[compartment], model[compartment]
    if name not in model.structure.outputs:
        model.output(name, (people.sum() if people.ndim else people) / model["N"])
    return name


def _usual_target(column: Column, choice: models.Choice) -> str:
    model, flows = choice.model, list(choice.model.structure.totals)
    if choice.name is None:
        if len(flows) == 1 and column.kind != "prevalence" and column.of is None:
            return flows[0]
    elif flow := models.BUILT_IN[choice.name]:
        if column.of is None:
            return "I" if column.kind == "prevalence" else flow
        return _share_of_everyone(model, "I" if column.kind == "prevalence" else "R")
    raise InputError(
        f"Say what {column.name!r} measures: in place of --column, give --observe "
        f"'{column.name}=TARGET', with one of {listed(model.structure.shown, 30)}."
    )


def _observation(column: Column, source: str, rows: Any, when: timing.Timing) -> Any:
    arguments: dict[str, Any] = {
        "negative": column.negative,
        "mask": [when.moment("--mask", each) for each in column.mask],
        "as_of": when.moment("--as-of", column.as_of),
        "below": _column_or_number(column.below),
        "reporting": _share(column.reporting),
        "delay": _delay(column.delay),
        "where": column.where or None,
    }
    if column.reported is not None:
        arguments["reported"] = column.reported
    if column.period is not None and column.kind == "incidence":
        arguments["period"] = timing.period_of_a_count(column.period)
    noise, weekday = column.noise, column.weekday
    if column.of is not None:
        # Surveys differ by more than the luck of their samples.
        noise = "beta_binomial" if noise == "negative_binomial" else noise
        arguments |= {"of": _column_or_number(column.of), "among": column.among}
        return be.Proportion(source, noise=noise, weekday=bool(weekday), **arguments)
    if weekday is None:
        dates = values(column, rows).dropna().index.unique()
        weekday = column.kind != "prevalence" and when.shows_weekdays(dates)
    return getattr(be, column.kind.capitalize())(source, noise=noise, weekday=weekday, **arguments)


def values(column: Column, rows: Any) -> Any:
    """Its numbers. Those of a reporting triangle are added up by date."""
    from bayesepi.observations.detection_limits import censored_column
    from bayesepi.observations.families import FAMILIES

    are_whole = column.noise not in FAMILIES or FAMILIES[column.noise].whole
    counts = censored_column(rows, column.name, _column_or_number(column.below), are_whole)
    return counts if column.reported is None else counts.groupby(level=0).sum(min_count=1)


def require_enough(
    column: Column, choice: models.Choice, table: Any, rows: Any, population: float | None
) -> None:
    """Of values, and of people. This is stricter than `be.fit`, which allows for simulated noise."""
    from bayesepi.timeline.moments import format_date

    counts = values(column, rows)
    if not counts.count() or (column.target is None and rows[column.name].count() < 2):
        span = f"{format_date(table.index[0])} to {format_date(table.index[-1])}"
        raise InputError(
            f"Fewer than two values of {column.name!r} are selected; the table runs from {span}."
        )
    if choice.name is None or population is None or column.of is not None:
        return
    if column.target in ("S_v", "E_v", "I_v", "vector_infections"):
        return
    if column.kind == "incidence" and choice.name == "seirs":  # People can fall ill more than once.
        return
    share = column.most_reported
    if (counts.sum() if column.kind == "incidence" else counts.max()) > population * share:
        raise InputError(
            f"{column.name!r} counts more people than --population ({population:,.0f})"
            f"{' allows at this --reporting' * (share < 1)}. Check the population; if the column is "
            f"a running total, give {'kind=cumulative' if column.target else '--kind cumulative'}."
        )


def _column_or_number(text: str | None) -> Any:
    try:
        return text and float(text)
    except ValueError:
        return text


def _shares(text: str) -> list[float]:
    shares = options.positive("--reporting", text)
    if max(shares) > 1 or sorted(set(shares)) != shares:
        raise InputError(
            f"--reporting takes a share up to 1, or LOW:HIGH such as 0.2:0.5; got {text!r}."
        )
    return shares


def _share(text: str | None) -> Any:
    import pymc as pm

    if text is None:
        return None
    low, *high = _shares(text)
    return pm.Uniform.dist(low, high[0]) if high else low


def _delay(text: str | None) -> Any:
    from scipy.stats import gamma

    if text is None:
        return None
    mean, *sd = options.positive("--delay", text)
    return gamma((mean / sd[0]) ** 2, scale=sd[0] ** 2 / mean) if sd else mean
