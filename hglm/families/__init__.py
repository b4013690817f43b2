"""Response distributions for ``family=``, beyond those that a string names.

Examples
--------
>>> from hglm import families
>>> families.NegativeBinomial(theta=2)
NegativeBinomial(link='log', theta=2.0)
"""

from hglm.families.binomial import Binomial
from hglm.families.counts import NegativeBinomial, Poisson
from hglm.families.gaussian import Gaussian
from hglm.families.glm import GLMFamily
from hglm.families.links import Link
from hglm.families.positive import Gamma, Tweedie

__all__ = ["Binomial", "GLMFamily", "Gamma", "Gaussian", "Link", "NegativeBinomial", "Poisson", "Tweedie"]
