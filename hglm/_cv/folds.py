"""Which rows each fold holds out: at random, or by the user's labels."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hglm._checks import as_labels, integer

if TYPE_CHECKING:
    from collections.abc import Sequence

    from hglm._inputs.arguments import CVArguments
    from hglm._inputs.training import Training
    from hglm._path.problem import Problem
    from hglm._typing import Array, Floats, Indices

FEWEST_FOLDS = 3


class Split(NamedTuple):
    """The rows that one model is fitted on, and those that score it."""

    name: str  # for messages
    test: Indices  # increasing
    train: Indices | None = None  # increasing, and may repeat; None for all the other rows
    fold: int | None = None  # its number, if it is one of a partition

    def training_rows(self, n_rows: int) -> Indices:
        return np.delete(np.arange(n_rows), self.test) if self.train is None else self.train

    def training_weights(self, weights: Floats) -> Floats:
        """Return weights that stand for the training rows, so that X need not be copied."""
        return weights * np.bincount(self.training_rows(weights.size), minlength=weights.size)


class Draw(NamedTuple):
    """Splits that give one mean error and its standard error."""

    splits: list[Split]
    fold_of_row: Indices  # all 0 unless the splits are a partition

    @classmethod
    def of_partition(cls, fold_of_row: Indices, names: Sequence[str]) -> Draw:
        """Return the splits that hold out each fold in turn."""
        order = np.argsort(fold_of_row.astype(np.min_scalar_type(len(names))), kind="stable")
        tests = np.split(order, np.cumsum(np.bincount(fold_of_row))[:-1])
        return cls([Split(names[fold], test, fold=fold) for fold, test in enumerate(tests)], fold_of_row)


def refuse_beside(option: str, others: Sequence[str], options: CVArguments) -> None:
    """Raise if random folds were asked for as well as the user's own."""
    for name in others:
        if name in options["changed"]:
            raise ValueError(f"{name} shapes random folds, so it cannot be given with {option}")


def assign_folds(data: Training, problem: Problem, options: CVArguments) -> tuple[list[Draw], Array]:
    """Return each repeat's folds, and the same as the user sees them."""
    nfolds = integer("nfolds", options["nfolds"], least=FEWEST_FOLDS)
    repeats = integer("repeats", options["repeats"], least=1)
    if "foldid" in data.extras:
        refuse_beside("foldid", ("groups", "seed", "repeats"), options)
        folds, labels = as_labels("foldid", data.extras["foldid"])
        if "nfolds" in options["changed"] and nfolds != labels.size:
            raise ValueError(f"nfolds is {nfolds}, but foldid has {labels.size} folds; give only foldid")
        weighted = np.count_nonzero(np.bincount(folds, data.weights))
        if weighted < FEWEST_FOLDS:
            raise ValueError(f"foldid must have at least {FEWEST_FOLDS} folds with weight, not {weighted}")
        return [Draw.of_partition(folds, [f"fold {label!r}" for label in labels.tolist()])], labels[folds]

    dealer = Dealer(problem.family.fold_strata(problem.y), problem.weights, row_groups(data))
    if nfolds > dealer.available:
        raise ValueError(
            f"nfolds is {nfolds}, but there are only {dealer.available} {dealer.unit} to share out"
        )
    generator, draws = _generator(options["seed"]), []
    for repeat in range(repeats):
        suffix = f" of repeat {repeat}" if repeats > 1 else ""
        names = [f"fold {fold}{suffix}" for fold in range(nfolds)]
        draws.append(Draw.of_partition(dealer.deal(nfolds, generator), names))
    return draws, draws[0].fold_of_row if repeats == 1 else np.array([draw.fold_of_row for draw in draws])


def row_groups(data: Training) -> Indices | None:
    """Return the numbers of the groups of rows that stay together, if there are any."""
    return as_labels("groups", data.extras["groups"])[0] if "groups" in data.extras else None


class Dealer:
    """Shares rows, or groups of them, among random folds, with each kind of row spread evenly."""

    def __init__(self, strata: Indices | None, weights: Floats, groups: Indices | None) -> None:
        strata = np.zeros(weights.size, dtype=np.intp) if strata is None else _rarest_first(strata)
        weightless = strata.max() + 1
        strata[weights == 0] = weightless
        if groups is not None:
            groups, row_strata = as_labels("groups", groups)[0], strata  # some may have no row here
            strata = np.full(groups.max() + 1, weightless)
            np.minimum.at(strata, groups, row_strata)  # a group counts as the rarest kind of row in it
        self._strata, self._groups = strata, groups
        self.unit = "rows" if groups is None else "groups"
        self.available = int(np.count_nonzero(strata < weightless))

    def deal(self, nfolds: int, generator: np.random.Generator) -> Indices:
        """Shuffle, then deal like cards: stratum by stratum, and the largest groups first."""
        strata, groups = self._strata, self._groups
        order = generator.permutation(strata.size)
        keys = [strata[order]] if groups is None else [-np.bincount(groups)[order], strata[order]]
        order = order[np.lexsort(keys)]
        folds = np.empty_like(order)
        folds[order] = np.arange(order.size) % nfolds
        return folds if groups is None else folds[groups]


def _generator(seed: Any) -> np.random.Generator:
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(integer("seed", seed, least=0))


def _rarest_first(strata: Indices) -> Indices:
    return np.argsort(np.argsort(np.bincount(strata), kind="stable"))[strata]
