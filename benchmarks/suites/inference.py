"""Whether intervals cover, null p-values are uniform, and false selections stay under their bound."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter
from scipy.special import expit, ndtri
from scipy.stats import kstest

from benchmarks.options import Options
from benchmarks.report import dimensions, print_table
from benchmarks.simulation import Floats
from hglm import cv, infer

DRAWS, PLAIN_DRAWS, STABILITY_DRAWS = 300, 20, 10
CORRELATION = 0.5  # of neighbouring columns
SIGNALS = 5


def chained(shape: tuple[int, int], rng: Generator, correlation: float = CORRELATION) -> Floats:
    """Standard normal columns, each correlated with the one before."""
    noise = rng.standard_normal(shape)
    noise[:, 1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], noise, axis=1)


def draw_response(family: str, eta: Floats, noise: Floats, rng: Generator) -> Floats:
    """`noise` is the error of a gaussian response."""
    if family == "gaussian":
        return eta + noise
    return (rng.binomial(1, expit(eta)) if family == "binomial" else rng.poisson(np.exp(eta))).astype(float)


class Sample(NamedTuple):
    X: Floats  # the treatment, then the controls
    y: Floats
    cluster: Floats | None


@dataclass(frozen=True)
class Confounded:
    """A treatment that depends strongly on some controls, which also move the response a little."""

    family: str = "gaussian"
    shape: tuple[int, int] = (400, 80)
    effect: float = 0.0
    confounders: int = 3
    on_treatment: float = 0.8
    on_response: float = 0.2
    unequal: bool = False  # the noise grows with the treatment's own part; counts are overdispersed
    clusters: int | None = None

    def draw(self, rng: Generator) -> Sample:
        n, p = self.shape
        controls, own, noise = chained((n, p - 1), rng), rng.standard_normal(n), rng.standard_normal(n)
        cluster = None
        if self.clusters is not None:  # of unequal sizes; half of every variable's variance is shared
            sizes = np.linspace(1, 4, self.clusters)
            cluster = rng.choice(self.clusters, n, p=sizes / sizes.sum())
            controls = (controls + chained((self.clusters, p - 1), rng)[cluster]) / np.sqrt(2)
            own, noise = (
                np.array([own, noise]) + rng.standard_normal((2, self.clusters))[:, cluster]
            ) / 2**0.5
        spaced = np.linspace(0, p - 2, self.confounders + 2).astype(int)
        confounding = controls[:, spaced[2:]].sum(axis=1)
        treatment = self.on_treatment * confounding + own
        eta = (
            self.effect * treatment
            + self.on_response * confounding
            + 0.4 * controls[:, spaced[:2]].sum(axis=1)
        )
        if self.unequal:
            noise *= np.sqrt((0.2 + own**2) / 1.2)
        if self.family == "poisson" and (self.unequal or cluster is not None):
            eta += 0.5 * noise if cluster is not None else np.log(rng.gamma(2, 0.5, n))
        y = draw_response(self.family, eta, noise, rng)
        if self.family == "binomial" and cluster is not None:  # a copula leaves the odds ratio as it is
            y = (noise < ndtri(expit(eta))).astype(float)
        return Sample(np.column_stack([treatment, controls]), y, cluster)


CONFOUNDED = {
    "gaussian": Confounded(),
    "gaussian, wide, effect 0.5": Confounded(shape=(150, 250), effect=0.5),
    "gaussian, unequal variances": Confounded(unequal=True),
    "gaussian, 50 clusters": Confounded(clusters=50),
    "gaussian, 15 clusters": Confounded(clusters=15),
    "binomial": Confounded("binomial"),
    "binomial, wide, effect 0.3": Confounded("binomial", (250, 300), effect=0.3),
    "binomial, 50 clusters": Confounded("binomial", clusters=50),
    "poisson": Confounded("poisson"),
    "poisson, wide, effect 0.2": Confounded("poisson", (250, 300), effect=0.2),
    "poisson, overdispersed": Confounded("poisson", unequal=True),
    "poisson, 50 clusters": Confounded("poisson", clusters=50),
    "fails: 25 weak confounders": Confounded(confounders=25, on_treatment=0.1, on_response=0.1),
}


@dataclass(frozen=True)
class Sparse:
    """A few equal effects among columns that have none."""

    family: str = "gaussian"
    shape: tuple[int, int] = (200, 300)
    effect: float = 0.6
    correlation: float = 0.0
    pfer: float = 1.0
    proxies: bool = False  # five more columns are noisy measures of the whole signal

    def draw(self, rng: Generator) -> tuple[Floats, Floats, set[str]]:
        """Return X, y and the names of the real predictors."""
        n, p = self.shape
        X, real = chained(self.shape, rng, self.correlation), np.arange(SIGNALS) * (p // SIGNALS)
        signal = X[:, real].sum(axis=1)
        if self.proxies:
            X[:, real + 1] = signal[:, None] + 2 * rng.standard_normal((n, SIGNALS))
        y = draw_response(self.family, self.effect * signal, rng.standard_normal(n), rng)
        return X, y, {f"x{column}" for column in real}


SPARSE = {
    "gaussian": Sparse(),
    "gaussian, correlated": Sparse(correlation=CORRELATION),
    "gaussian, no signal": Sparse(effect=0.0, shape=(200, 100), pfer=2.0),
    "binomial": Sparse("binomial", (300, 200), effect=0.9),
    "poisson": Sparse("poisson", (200, 200), effect=0.35),
    "fails: 5 proxies of the signal": Sparse(proxies=True),
}


def double_selection(design: Confounded, sample: Sample) -> tuple[bool, float, int]:
    """Return whether the interval covers, the p-value of no effect, and the number of controls."""
    result = infer.effects(sample.X, sample.y, of=0, family=design.family, cluster=sample.cluster, n_jobs=1)
    row = result.summary().iloc[0]
    return bool(row["lower"] <= design.effect <= row["upper"]), row["p_value"], len(result.controls)


def plain_refit_covers(design: Confounded, sample: Sample) -> bool:
    """Refit what one cross-validated lasso selects beside the unpenalised treatment, with the same errors."""
    shared = {"family": design.family, "n_jobs": 1}
    lasso = cv.hglm(sample.X, sample.y, penalty_factor={0: 0}, nfolds=5, nlambda=30, dfmax=40, **shared)
    kept = np.union1d([0], np.flatnonzero(lasso.coef("lambda.1se").to_numpy()[1:]))
    result = infer.effects(
        sample.X[:, kept], sample.y, of=0, penalty_factor=0, cluster=sample.cluster, **shared
    )
    row = result.summary().iloc[0]
    return bool(row["lower"] <= design.effect <= row["upper"])


def generators(name: str, draws: int, options: Options) -> Iterator[Generator]:
    """Each row has draws of its own, whichever rows are run."""
    count = max(round(draws * options.scale), 2)
    return (np.random.default_rng([options.seed, draw, *name.encode()]) for draw in range(count))


def coverage_row(name: str, options: Options) -> list[object]:
    design = CONFOUNDED[name]
    results = [double_selection(design, design.draw(rng)) for rng in generators(name, DRAWS, options)]
    covered, p_values, controls = np.transpose(results)
    plain = [plain_refit_covers(design, design.draw(rng)) for rng in generators(name, PLAIN_DRAWS, options)]
    uniform = f"{kstest(p_values, 'uniform').pvalue:.2f}" if design.effect == 0 else ""
    shares = f"{covered.mean():.1%}", f"{np.mean(plain):.0%}"
    return [name, dimensions(design.shape), *shares, uniform, f"{controls.mean():.1f}"]


def selection_row(name: str, options: Options) -> list[object]:
    design, false, found = SPARSE[name], [], []
    for rng in generators(name, STABILITY_DRAWS, options):
        X, y, real = design.draw(rng)
        real = real if design.effect else set()
        result = infer.stability(X, y, family=design.family, pfer=design.pfer, seed=rng, n_jobs=1)
        false.append(len(set(result.selected) - real))
        found.append(len(set(result.selected) & real))
    means = f"{np.mean(false):.2f}", f"{np.mean(found):.1f} of {len(real)}"
    return [name, dimensions(design.shape), result.q, f"{design.pfer:g}", *means]


def run(options: Options) -> None:
    print_table(
        "Intervals by double selection",
        f"The share of {DRAWS} draws in which the 95% interval holds the true effect, which is 0 unless it "
        f"is named. The plain refit, on the first {PLAIN_DRAWS} of them, adjusts for what one lasso selects "
        "at `lambda.1se`. Uniform is the Kolmogorov-Smirnov p-value of the null p-values. `--scale` "
        "multiplies the draws.",
        ["Data", "n x p", "Covered", "Plain refit", "Uniform", "Controls"],
        (coverage_row(name, options) for name in options.chosen(CONFOUNDED)),
    )
    print_table(
        "Stability selection",
        f"Means over {STABILITY_DRAWS} draws, at a cutoff of 0.75.",
        ["Data", "n x p", "q", "pfer", "False selections", "Real ones found"],
        (selection_row(name, options) for name in options.chosen(SPARSE)),
    )
