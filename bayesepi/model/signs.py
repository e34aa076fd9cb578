"""Parameters whose negative values make a flow run backwards.

A negative value is no mistake in itself: an effect on a log scale, or a phase, may have one.
"""

from collections.abc import Mapping

import numpy as np

from bayesepi._errors import listed
from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.model.structure import Structure

# A random value counts as negative if this share of its draws is.
_NEARLY_ALL = 0.95


def negative_rates(
    s: Structure, parameter_values: Mapping[str, np.ndarray], *, inflows: bool = False
) -> list[str]:
    """A sentence for each, from values over (draw, date or 1, cell or 1).

    A flow from outside may be negative by design, as net migration is, so it counts only with `inflows`.
    """
    flows, sentences = [flow for flow in s.flows if flow.source or inflows], []
    for name, parameter in s.parameters.items():
        if not (parameter_values[name] < 0).any():
            continue
        highest = np.quantile(parameter_values[name], _NEARLY_ALL, axis=0).min(axis=1)
        own = [flow for flow in flows if name in s.parameters_in([flow.arriving])]
        if highest.min() >= 0 or not own:
            continue
        day = int(highest.argmin())
        given = {s.time: np.array(float(day))}
        for other, each in s.parameters.items():
            values = parameter_values[other]
            median = np.median(values[:, min(day, values.shape[1] - 1)], axis=0)
            given[each.graph] = np.broadcast_to(median, each.size).reshape(each.shape)
        # With someone in every compartment, so that each flow has a sign.
        people = (np.asarray(np.abs(x) + 1.0) for x in evaluate(s.system.initial, given))
        given |= dict(zip(s.system.states, people, strict=True))
        rates, value = [flow.arriving for flow in own], given[parameter.graph]
        flipped = evaluate(rates, given | {parameter.graph: np.asarray(np.abs(value))})
        for flow, rate, mended in zip(own, evaluate(rates, given), flipped, strict=True):
            if np.any((rate < 0) & (mended > 0)):
                sentences.append(
                    f"{listed([name])} is negative ({value.min():.3g}), which makes the flow from "
                    f"{flow.source or 'outside'} to {flow.target or 'outside'} run backwards. A flow "
                    f"has its direction already, so give {listed([name])} a positive value."
                )
                break
    return sentences
