"""Which fold each row belongs to."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from hglm._checks import as_labels, integer
from hglm._inputs.options import Options, is_default

if TYPE_CHECKING:
    from hglm._inputs.training import Training
    from hglm._typing import Array, Indices
    from hglm.families.base import Family

FEWEST_FOLDS = 3


def assign_folds(
    data: Training, family: Family, options: Options, defaults: Options
) -> tuple[Indices, Array]:
    """Return each row's fold, numbered from 0, and the same in the user's labels."""
    nfolds = integer("nfolds", options["nfolds"], least=FEWEST_FOLDS)
    if "foldid" in data.extras:
        folds, labels = as_labels("foldid", data.extras["foldid"])
        for name in ("groups", "seed"):
            if not is_default(options[name], defaults[name]):
                raise ValueError(f"{name} shapes random folds, so it cannot be given with foldid")
        if nfolds not in (defaults["nfolds"], labels.size):
            raise ValueError(f"nfolds is {nfolds}, but foldid has {labels.size} folds; give only foldid")
        weighted = np.count_nonzero(np.bincount(folds, data.weights))
        if weighted < FEWEST_FOLDS:
            raise ValueError(f"foldid must have at least {FEWEST_FOLDS} folds with weight, not {weighted}")
        return folds, labels[folds]

    strata = family.fold_strata(data.response.y)
    strata = np.zeros(data.weights.size, dtype=np.intp) if strata is None else _rarest_first(strata)
    weightless = strata.max() + 1
    strata[data.weights == 0] = weightless
    groups = as_labels("groups", data.extras["groups"])[0] if "groups" in data.extras else None
    sizes = None
    if groups is not None:
        sizes, row_strata = np.bincount(groups), strata
        strata = np.full(sizes.size, weightless)
        np.minimum.at(strata, groups, row_strata)  # a group counts as the rarest kind of row in it
    available = np.count_nonzero(strata < weightless)
    if nfolds > available:
        unit = "rows" if groups is None else "groups"
        raise ValueError(f"nfolds is {nfolds}, but there are only {available} {unit} to share out")
    folds = _deal(strata, sizes, nfolds, _generator(options["seed"]))
    folds = folds if groups is None else folds[groups]
    return folds, folds


def _generator(seed: Any) -> np.random.Generator:
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(integer("seed", seed, least=0))


def _rarest_first(strata: Indices) -> Indices:
    return np.argsort(np.argsort(np.bincount(strata), kind="stable"))[strata]


def _deal(strata: Indices, sizes: Indices | None, nfolds: int, generator: np.random.Generator) -> Indices:
    """Shuffle, then deal like cards: stratum by stratum, and the largest groups first."""
    order = generator.permutation(strata.size)
    order = order[np.lexsort([strata[order]] if sizes is None else [-sizes[order], strata[order]])]
    folds = np.empty_like(order)
    folds[order] = np.arange(order.size) % nfolds
    return folds
