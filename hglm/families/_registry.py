"""The built-in families, by name."""

from __future__ import annotations

from typing import Any

from hglm._checks import choice
from hglm.families.base import Family
from hglm.families.binomial import Binomial
from hglm.families.counts import NegativeBinomial, Poisson
from hglm.families.cox import Cox
from hglm.families.gaussian import Gaussian, MultiGaussian
from hglm.families.multinomial import Multinomial
from hglm.families.positive import Gamma, Tweedie

# Stored fits hold these names, so they never change.
BUILT_IN: dict[str, type[Family]] = {
    family.name: family  # type: ignore[misc]
    for family in (
        Gaussian,
        Binomial,
        Poisson,
        Multinomial,
        MultiGaussian,
        Cox,
        Gamma,
        NegativeBinomial,
        Tweedie,
    )
}
_STRINGS = ("gaussian", "binomial", "poisson", "multinomial", "mgaussian", "cox", "gamma")


def resolve_family(family: Any, type_multinomial: str, ties: str) -> Family:
    """Return the object for a ``family=`` argument."""
    if isinstance(family, Family):
        return family
    if isinstance(family, type) and issubclass(family, Family):
        raise TypeError(f"family must be an instance: write {family.__name__}(...), with parentheses")
    name = choice("family", family, _STRINGS, otherwise="an object from hglm.families")
    if name == "multinomial":
        return Multinomial(
            choice("type_multinomial", type_multinomial, ("ungrouped", "grouped")) == "grouped"
        )
    if name == "cox":
        return Cox(choice("ties", ties, ("breslow", "efron")))
    return BUILT_IN[name]()
