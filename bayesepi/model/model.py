"""`Model`: compartments, parameters and the flows between them."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Self, TypeAlias

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from bayesepi._errors import InputError, require_choice, require_count, unknown_name
from bayesepi._types import DateLike, Dates, GraphLike, Label, ParameterLike, Params
from bayesepi.compiler.ir import Variable
from bayesepi.model import chance, checks, fixed_r0, flows, pymc_solve
from bayesepi.model import stages as staging
from bayesepi.model.lookups import watched
from bayesepi.model.structure import Quantity, Structure
from bayesepi.model.symbols import guarded
from bayesepi.timeline.moments import DAYS_IN

# One PyTensor variable for one name, and a tuple for several. A union would make callers narrow it.
Variables: TypeAlias = Any


class Model:
    """A compartmental model whose rates are PyTensor expressions, in people per day or other `unit`.

    Args:
        name: What results and reports call it.
        time: "continuous" for differential equations, or "discrete" for one step a `unit`.
        dims: The strata, as {"age": ["0-17", "18+"]}. A dimension's labels are all text or all
            whole numbers. By default there are none.
        tolerance: The solver's relative error for each step, from 1e-14 to 0.1.
        unit: What rates and `m.t` are per: "hour", "day", "week", "month" or "year". A year is
            365.25 days, and a month a twelfth of that.

    >>> import bayesepi as be
    >>> m = be.Model("sir")
    >>> S, I, R = m.compartments("S I R")
    >>> beta, gamma, N, I0 = m.parameters("beta gamma N I0")
    >>> m.flow(S, I, beta * S * I / N, name="infections", infection=True)
    >>> m.flow(I, R, gamma * I)
    >>> m.initial(S=N - I0, I=I0)
    >>> m
    <Model 'sir', continuous: compartments S I R; parameters beta gamma N I0; flows infections>
    """

    def __init__(
        self,
        name: str = "model",
        time: str = "continuous",
        dims: Mapping[str, Iterable[Label]] | None = None,
        tolerance: float = 1e-6,
        *,
        unit: str = "day",
    ) -> None:
        require_choice("unit", unit, DAYS_IN)
        require_choice("time", time, ["continuous", "discrete"])
        checks.require_tolerance(tolerance)
        coords = checks.checked_coords(dims)
        self.structure = Structure(
            str(name), time == "discrete", coords, tolerance, guarded(pt.dscalar("t")), unit=unit
        )

    @classmethod
    def from_structure(cls, structure: Structure) -> Self:
        """A model that starts from `structure`, and leaves it as it is when changed.

        Args:
            structure: Another model's `structure`.

        >>> import bayesepi as be
        >>> be.Model.from_structure(be.models.sir().structure).name
        'sir'
        """
        model = cls()
        model.structure = structure
        for symbol in structure.symbols:
            guarded(symbol)
        return model

    @property
    def name(self) -> str:
        """The name given at creation."""
        return self.structure.name

    @property
    def tolerance(self) -> float:
        """The solver's relative error for each step. It can be set, on a built-in model too.

        >>> import bayesepi as be
        >>> m = be.models.sir()
        >>> m.tolerance = 1e-8
        """
        return self.structure.tolerance

    @tolerance.setter
    def tolerance(self, tolerance: float) -> None:
        checks.require_tolerance(tolerance)
        self.structure = replace(self.structure, tolerance=tolerance)

    @property
    def t(self) -> Variable:
        """Time since the start, in `unit`, for forcing such as `pt.cos(2 * np.pi * m.t / 365)`."""
        self.structure.time.tag.was_asked_for = True
        return watched(self.structure.time)

    def ramp(
        self, at: GraphLike, before: GraphLike, after: GraphLike, width: GraphLike = 1
    ) -> Variable:
        """A smooth change from one value to another, at a time that may be estimated.

        Args:
            at: The time since the start, in `unit`, at which it is halfway.
            before: The value long before that.
            after: The value long after it.
            width: How long it takes. The curve is logistic, and at its steepest would cover the whole
                change in this time. It covers 76% within one width, and 96% within two.

        >>> m = Model()
        >>> beta, tau, cut = m.parameters("beta tau cut")
        >>> m.output("transmission", beta * m.ramp(tau, 1, cut, width=2))
        """
        if isinstance(at, str | datetime.date | np.datetime64):
            raise InputError(
                f"A model knows no dates, such as {at!r}. Give m.ramp the time since the start, in "
                f"{self.structure.unit}s; for a sudden change on a known date, give a parameter be.Step."
            )
        if isinstance(width, Real) and not 0 < float(width) < np.inf:
            raise InputError(f"The width of m.ramp must be above 0; got {width!r}.")
        given = {"time": at, "first value": before, "last value": after, "width": width}
        at, before, after, width = (
            checks.checked_graph(self.structure, value, f"The {name} of m.ramp")
            for name, value in given.items()
        )
        return before + (after - before) * pt.sigmoid(4 * (self.t - at) / width)

    def __getitem__(self, name: str) -> Variable:
        """A compartment, parameter or output by name, for extending a built-in model.

        Args:
            name: The name that it was declared with.

        >>> import bayesepi as be
        >>> m = be.models.sir()
        >>> m.output("ever_infected", m["I"] + m["R"])
        """
        s = self.structure
        known = {**s.wholes, **s.parameters, **s.outputs}
        if name not in known:
            raise unknown_name("compartment, parameter or output", name, known)
        return self._aligned(known[name])

    def compartments(
        self,
        names: str | Iterable[str],
        dims: str | Iterable[str] | None = None,
        *,
        stages: int = 1,
    ) -> Variables:
        """Declare compartments: a tuple of variables, or one variable for one name.

        Args:
            names: Their names, in a list or in one text with spaces or commas between them.
            dims: The dimensions that they have; by default all the model's.
            stages: How many stages people pass through in each. The time in it is then Erlang, with
                the same mean and a variance that many times smaller. Rates are written, and results
                come, for the whole.

        >>> Model().compartments("S I R")
        (S, I, R)
        """
        s, count = self.structure, require_count("stages", stages)
        chosen = s.coords if dims is None else checks.checked_dims(s, dims)
        chosen = tuple(dim for dim in s.coords if dim in chosen)
        declared = self._declare(names, chosen)
        states = sum(each.size for each in s.compartments.values())
        if (states := states + count * sum(x.size for x in declared.values())) > checks.MAX_STATES:
            raise InputError(
                f"The model would have {states:,} states; the limit is {checks.MAX_STATES:,}. "
                "Merge some strata or compartments."
            )
        if count == 1:
            self.structure = replace(s, compartments={**s.compartments, **declared})
            return self._returned(declared)
        chains = {name: staging.names_of(name, count) for name in declared}
        every = checks.new_names(s, [*declared, *(x for chain in chains.values() for x in chain)])
        added = self._declare(every[len(declared) :], chosen)
        wholes = {
            name: Quantity(name, chosen, pt.add(*(added[each].graph for each in chain)))
            for name, chain in chains.items()
        }
        self.structure = replace(
            s,
            compartments={**s.compartments, **added},
            outputs={**s.outputs, **wholes},
            stages={**s.stages, **chains},
        )
        return self._returned(wholes)

    def parameters(
        self, names: str | Iterable[str], dims: str | Iterable[str] = (), pulse: bool = False
    ) -> Variables:
        """Declare parameters: a tuple of variables, or one variable for one name.

        Args:
            names: Their names, in a list or in one text with spaces or commas between them.
            dims: With these they are arrays, lined up with the compartments' axes. A dimension may
                come twice, as for a contact matrix. By default each is one number.
            pulse: Whether a dated Series for them, such as imported cases, is zero on the days that
                it does not list.

        >>> m = Model(dims={"age": ["child", "adult"]})
        >>> m.parameters("contact", dims=("age", "age")).type.shape
        (2, 2)
        """
        s = self.structure
        added = self._declare(names, checks.checked_dims(s, dims))
        pulses = s.pulses.union(added) if pulse else s.pulses
        self.structure = replace(s, parameters={**s.parameters, **added}, pulses=pulses)
        return self._returned(added)

    def flow(
        self,
        source: Variable | str | None,
        target: Variable | str | None,
        rate: GraphLike,
        name: str | None = None,
        infection: bool = False,
        *,
        noise: GraphLike | None = None,
        capped: bool = False,
        any_stage: bool = False,
    ) -> None:
        """Move people from one compartment to another, or into or out of the model.

        Args:
            source: The compartment that they leave, or its name; None for the outside world. It may
                be part of a compartment, as in the ageing below.
            target: Likewise, the one that they enter.
            rate: People a day, or per the model's unit, in all and not for each person.
            name: A named flow is reported as its amount since the row before, and flows that share a name are
                added up.
            infection: Whether these are new infections, from which R0 and Rt follow.
            noise: In a stochastic model, the intensity of gamma white noise on the rate: over a time
                dt the rate is multiplied by a draw with mean 1 and variance noise**2 / dt. A
                deterministic model follows the mean.
            capped: Take no more than the source holds, as for so many doses a day.
            any_stage: For a source with stages: take people from each of them, as deaths from other
                causes do, and not at the end of the last. Infections, capped flows and changes of
                stratum always do.

        >>> m = Model(dims={"age": ["child", "adult", "old"]})
        >>> S = m.compartments("S")
        >>> m.flow(S[:-1], S[1:], S[:-1] / (20 * 365), name="ageing")
        """
        s = self.structure
        if source is None and target is None:
            raise InputError("A flow needs a compartment at one end at least; both are None.")
        if infection and target is None:
            raise InputError("An infection flow needs a target: the compartment of new infections.")
        ends = [None if end is None else checks.endpoint(s, end) for end in (source, target)]
        source_name, target_name = (end and end[0].name for end in ends)
        what = f"The rate from {source_name or 'outside'} to {target_name or 'outside'}"
        if source_name == target_name and all(end and end[1] is None for end in ends):
            raise InputError(f"{what} leads nowhere. Use m.move for movement between strata.")
        rate = checks.checked_rate(s, rate, what)
        routes = flows.routes_between(s, ends[0], ends[1], rate, what)
        if name in s.totals:
            dims = s.wholes[target_name or source_name or ""].dims
            if dims != s.totals[name].dims:
                raise InputError(
                    f"The flows named {name!r} have different strata. Name them apart."
                )
        elif name is not None:
            checks.require_free(s, name)
        if not capped:
            any_stage = any_stage or infection or source_name == target_name
            own, within = staging.flows_for(s, source_name, target_name, routes, any_stage, what)
        elif source_name is None:
            raise InputError(f"{what} has no source that could run short. Leave out capped=.")
        else:
            own, within = staging.capped_flows_for(s, source_name, target_name, routes), []
        if noise is not None:
            what = f"The noise from {source_name or 'outside'} to {target_name or 'outside'}"
            if source_name in s.stages:
                raise InputError(
                    f"{what} cannot be shared by its stages. Leave out noise= or stages=."
                )
            noise = checks.spread(
                checks.checked_graph(s, noise, what), routes.rates.type.shape, what
            )
        own = [replace(each, name=name, infection=bool(infection), noise=noise) for each in own]
        self.structure = flows.with_flows(s, [*within, *own])

    def move(
        self, compartments: Variable | str | Sequence[Variable | str], rates: GraphLike, along: str
    ) -> None:
        """Move people between the strata of one dimension.

        Args:
            compartments: A whole compartment or its name, or a list of them.
            rates: A matrix: `rates[i, j]` of those in stratum i go to j per unit of time. Its diagonal is
                ignored.
            along: The dimension that they move along.

        >>> m = Model(dims={"region": ["north", "south"]})
        >>> S, I = m.compartments("S I")
        >>> m.move([S, I], m.parameters("travel", dims=("region", "region")), along="region")
        """
        s = self.structure
        (along,) = checks.checked_dims(s, along)
        n = len(s.coords[along])
        rates = checks.checked_rate(s, rates, "The matrix of rates")
        rates = checks.spread(rates, (n, n), "The matrix of rates") * (1 - np.eye(n))
        added = []
        for end in compartments if isinstance(compartments, list | tuple) else [compartments]:
            whole, part = checks.endpoint(s, end)
            if part is not None or along not in whole.dims:
                raise InputError(
                    f"m.move needs whole compartments with the dimension {along!r}; got {end}."
                )
            added += [
                flows.between_strata(s, name, rates, along) for name in s.stages_of(whole.name)
            ]
        self.structure = flows.with_flows(s, added)

    def derivative(self, compartment: Variable | str, expression: GraphLike) -> None:
        """Give a compartment a raw right-hand side, which adds to any flows and may go below zero.

        Args:
            compartment: A whole compartment or its name. Each takes one derivative.
            expression: Its change per unit of time. In a discrete model that is one step.

        >>> m = Model()
        >>> x = m.compartments("x")
        >>> m.derivative(x, -0.1 * x)
        """
        s = chance.require_deterministic(self.structure, "m.derivative")
        quantity, part = checks.endpoint(s, compartment)
        what = f"The derivative of {quantity.name}"
        if quantity.name in s.stages:
            raise InputError(f"{what} does not say which stage changes. Write it as flows.")
        if part is not None or quantity.name in s.derivatives:
            raise InputError(f"{what} is given once, for the whole compartment. Add up its terms.")
        graph = checks.over_dims(s, checks.checked_rate(s, expression, what), quantity.dims, what)
        self.structure = replace(s, derivatives={**s.derivatives, quantity.name: graph})

    def initial(self, /, *, equilibrium: GraphLike | None = None, **values: GraphLike) -> None:
        """Set compartments on the start date. The rest start at 0.

        Args:
            equilibrium: If True, start at the steady state that these values lead to, under the rates
                of the start date. A compartment that only counts arrivals keeps its value.
            **values: By each compartment's name, a number or an expression of parameters. Those who
                start in a compartment with stages start in the first.

        >>> m = Model()
        >>> S, I = m.compartments("S I")
        >>> m.initial(S=m.parameters("N") - 1, I=1)
        """
        s = self.structure
        if "equilibrium" in s.wholes and not isinstance(equilibrium, bool | None):
            values["equilibrium"] = equilibrium
        elif isinstance(equilibrium, bool | np.bool_):
            s = replace(s, equilibrium=bool(equilibrium))
        elif equilibrium is not None:
            raise InputError(f"equilibrium is True or False; got {equilibrium!r}.")
        initial = dict(s.initial)
        for name, value in values.items():
            compartment, _ = checks.endpoint(s, name)
            what = f"The initial value of {name}"
            graph = checks.checked_graph(s, value, what)
            if {each.graph for each in s.compartments.values()} & set(ancestors([graph])):
                raise InputError(
                    f"{what} uses a compartment. Write it with parameters and numbers."
                )
            initial[s.stages_of(name)[0]] = checks.over_dims(s, graph, compartment.dims, what)
        self.structure = replace(s, initial=initial)

    def output(
        self, name: str, expression: GraphLike, dims: str | Iterable[str] | None = None
    ) -> None:
        """Report an expression on each date. It can be observed with `be.Prevalence`.

        Args:
            name: What the results call it.
            expression: Of compartments, parameters and `m.t`.
            dims: The dimensions of its axes. By default they are read from its shape.

        >>> m = Model()
        >>> E, I = m.compartments("E I")
        >>> m.output("infected", E + I)
        """
        s, what = self.structure, f"The output {name!r}"
        checks.require_free(s, name)
        graph = checks.checked_graph(s, expression, what)
        dims = checks.dims_of(s, graph, dims, what)
        graph = checks.over_dims(s, graph, dims, what)
        self.structure = replace(s, outputs={**s.outputs, name: Quantity(name, dims, graph)})

    def defaults(self, /, **values: ParameterLike) -> None:
        """Give parameters the values or priors that apply when `params` leaves them out.

        Args:
            **values: By each parameter's name, anything that `params` takes.

        >>> m = Model()
        >>> gamma = m.parameters("gamma")
        >>> m.defaults(gamma=0.2)
        """
        self.structure = replace(self.structure, defaults=self.structure.with_defaults(values))

    def stochastic(self, dt: float | None = None) -> "Model":
        """A copy in which the same flows move whole people at random.

        In each step, each person leaves a compartment with probability 1 - exp(-dt x the sum of its
        rates per person), and takes one of its exits. Arrivals from outside are Poisson.

        Args:
            dt: The longest step, in the model's unit. By default a tenth of a day, or of an hour
                for a model in hours, and a day for one in months or years. A stage lasts about
                dt / 2 longer than its rate says; `fit.check()` tests whether that matters.

        >>> import bayesepi as be
        >>> be.models.sir().stochastic(dt=0.25)
        <Model 'sir', stochastic in steps of 0.25: compartments S I R; ...>
        """
        return self.from_structure(chance.made_stochastic(self.structure, dt))

    def solve(
        self,
        params: Params,
        days: float | None = None,
        start: DateLike | None = None,
        *,
        times: Dates | None = None,
    ) -> dict[str, Variable]:
        """Compartments, named flows and outputs as differentiable variables over the rows of `be.simulate`.

        Where the solve fails, the results are NaN, which PyMC's samplers reject.

        Args:
            params: For each parameter a number, a labelled table or a PyTensor variable. One with
                an extra first axis changes from row to row, and may lack the last.
            days: How many days to solve for; with a number as `start`, how many of the model's unit.
            start: The date or time of the initial state. Only a dated value needs it.
            times: In place of `days`, the times or dates of the rows.

        >>> import bayesepi as be
        >>> import pymc as pm
        >>> with pm.Model():
        ...     params = {"beta": pm.LogNormal("beta"), "gamma": 0.5, "N": 763, "I0": 1}
        ...     infectious = be.models.sir().solve(params, days=3)["I"]
        ...     _ = pm.Poisson("in_bed", infectious[1:], observed=[3, 8, 26])
        """
        return pymc_solve.solve(
            chance.require_deterministic(self.structure, "m.solve"), params, days, start, times
        )

    def r0(self, params: Params, *, period: float | None = None) -> float:
        """The spectral radius of the next-generation matrix, with everyone susceptible.

        Args:
            params: Fixed values. One that changes in time counts with its first value. Those that
                R0 does not depend on, or that have a fixed default, may be left out.
            period: For rates that cycle with `m.t`, a cycle's length in `unit`, such as 365: R0 is then
                the threshold over the whole of it. 0 gives the start date's, and so does the
                default, with a warning if that depends on the season.

        >>> import bayesepi as be
        >>> round(be.models.sir().r0({"beta": 0.5, "gamma": 0.2}), 6)
        2.5
        """
        return fixed_r0.r0_at(self.structure, params, period)

    def __repr__(self) -> str:
        s = self.structure
        outputs = {name: each for name, each in s.outputs.items() if name not in s.stages}
        groups = {"dims": s.coords, "compartments": s.wholes, "parameters": s.parameters}
        groups |= {"flows": s.totals, "outputs": outputs}
        parts = "; ".join(f"{kind} {' '.join(names)}" for kind, names in groups.items() if names)
        kind = "discrete" if s.discrete else "continuous"
        kind = f"stochastic in steps of {s.dt:.4g}" if s.is_stochastic else kind
        return f"<Model {s.name!r}, {kind}: {parts}>"

    def _repr_html_(self) -> str:
        from bayesepi.model.view.page import model_html  # Only a notebook needs the templates.

        return model_html(self.structure)

    def _declare(self, names: str | Iterable[str], dims: tuple[str, ...]) -> dict[str, Quantity]:
        shape = tuple(len(self.structure.coords[dim]) for dim in dims)
        return {
            name: Quantity(name, dims, guarded(pt.tensor(name, dtype="float64", shape=shape)))
            for name in checks.new_names(self.structure, names)
        }

    def _returned(self, added: Mapping[str, Quantity]) -> Variables:
        variables = tuple(self._aligned(quantity) for quantity in added.values())
        return variables[0] if len(variables) == 1 else variables

    def _aligned(self, quantity: Quantity) -> Variable:
        """The graph with the model's axis order, so that broadcasting never mixes up dimensions."""
        dims, every = quantity.dims, tuple(self.structure.coords)
        if not dims or dims == every or len(set(dims)) < len(dims):
            return quantity.graph
        return quantity.graph.dimshuffle([dims.index(dim) if dim in dims else "x" for dim in every])


def structure_of(model: Any) -> Structure:
    """A model as it stands now, refusing anything else that is passed in its place."""
    if not isinstance(model, Model):
        hint = f"Call it: {model.__name__}()." if callable(model) else "Try be.models.sir()."
        raise InputError(f"The model must be a be.Model; got {type(model).__name__}. {hint}")
    if model.structure.is_stochastic:  # It may have gained flows since it became so.
        chance.require_whole_people(model.structure)
    return model.structure
