"""The observation model of `be.Shares`: a multinomial or a Dirichlet-multinomial for each sample."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import scipy
from scipy import special

from bayesepi import _arrays as arrays
from bayesepi._arrays import Array
from bayesepi._errors import InputError
from bayesepi.observations.aggregation import Grouping
from bayesepi.observations.label_shares import LabelReports
from bayesepi.observations.share_families import concentration, share_of
from bayesepi.observations.share_likelihood import ShareModel
from bayesepi.observations.windows import Spans
from bayesepi.parameters.parameter_set import ParameterSet
from bayesepi.parameters.term import ParameterValues
from bayesepi.timeline.axis import TimeAxis


class LabelModel(ShareModel):
    """An entry is one label's count. Only the sum of a sample's log likelihoods is a density."""

    reports: LabelReports
    observation: Any

    def __init__(self, reports: LabelReports, grouping: Grouping, parameters: ParameterSet) -> None:
        together = reports.samples[:, None] == reports.samples
        self._labels = int(together[0].sum())
        if self._labels < 2:
            raise InputError(
                f"{reports.column!r} has one label only, so its share is always 1. Give the rows of "
                "the others too, or use be.Proportion with of=."
            )
        among = replace(grouping, members=together @ grouping.members)
        super().__init__(reports, grouping, among, parameters)

    @property
    def is_counted(self) -> bool:
        return True

    def _samples(self, spans: Spans) -> np.ndarray:
        return pd.factorize(spans.until)[0] * self.series + self.reports.samples[spans.series]

    @property
    def independent_groups(self) -> np.ndarray:
        return self._samples(self.spans)

    def _by_sample(self, samples: np.ndarray) -> np.ndarray:
        """Over (sample, label): the position of each entry."""
        return np.argsort(samples, kind="stable").reshape(-1, self._labels)

    def log_likelihood(
        self, expected: Array, parameter_values: ParameterValues, axis: TimeAxis
    ) -> Array:
        given, counts = self.noise_arguments(parameter_values, axis, self.spans), self.observed
        sizes, shares = given["of"], share_of(expected, given["of"])
        ways = special.gammaln(sizes + 1) / self._labels - special.gammaln(counts + 1)
        if "overdispersion" not in given:
            return ways + counts * arrays.library(shares).log(shares)
        total = concentration(given["overdispersion"])
        own = arrays.gammaln(total * shares + counts) - arrays.gammaln(total * shares)
        return ways + own + (arrays.gammaln(total) - arrays.gammaln(total + sizes)) / self._labels

    def in_pymc(
        self, expected: Array, parameter_values: ParameterValues, axis: TimeAxis
    ) -> tuple[Array, np.ndarray]:
        given = self.noise_arguments(parameter_values, axis, self.spans)
        order = self._by_sample(self.independent_groups)
        shares, sizes = share_of(expected, given["of"])[order], given["of"][order[:, 0]].astype(int)
        shares = shares / shares.sum(axis=-1, keepdims=True)
        if "overdispersion" not in given:
            return pm.Multinomial.dist(sizes, shares), self.observed[order]
        total = concentration(given["overdispersion"]) * np.ones(len(self.observed))
        return pm.DirichletMultinomial.dist(sizes, total[order] * shares), self.observed[order]

    def predictive(
        self,
        solutions: np.ndarray,
        parameter_values: ParameterValues,
        axis: TimeAxis,
        spans: Spans,
        complete: bool = False,
    ) -> dict[str, np.ndarray]:
        results = super().predictive(solutions, parameter_values, axis, spans, complete)
        return {**results, "sample": np.broadcast_to(self._samples(spans), results["mean"].shape)}

    def _scattered(self, predictive: Mapping[str, np.ndarray], v: np.ndarray) -> np.ndarray:
        """Shares that add up to 1 in each sample."""
        weights = share_of(predictive["mean"], predictive["of"])
        if "overdispersion" in predictive:
            shapes = weights * concentration(predictive["overdispersion"])
            weights = special.gammaincinv(shapes, v) + 1e-300
        order = self._by_sample(predictive["sample"][0])
        weights[:, order] /= weights[:, order].sum(axis=-1, keepdims=True)
        return weights

    def untested(
        self, predictive: Mapping[str, np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        return self._scattered(predictive, self._uniforms(predictive["mean"], rng)[1])

    def noisy(self, predictive: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        """Each label in turn takes its binomial part of what is left."""
        u, v = self._uniforms(predictive["mean"], rng)
        with np.errstate(all="ignore"):
            shares = self._scattered(predictive, v)
            order, counts = self._by_sample(predictive["sample"][0]), np.empty(shares.shape)
            left = predictive["of"][:, order[:, 0]]
            for place, own in enumerate(order.T):
                chance = shares[:, own] / shares[:, order[:, place:]].sum(axis=-1)
                counts[:, own] = np.where(
                    left == 0, 0, scipy.stats.binom.ppf(u[:, own], left, chance)
                )
                left = left - counts[:, own]
        return counts
