"""Cox's proportional hazards model. Its response is coded as start, stop, status and stratum."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from hglm._checks import as_floats, in_fitted_order
from hglm._core.loss.cox import CoxLoss
from hglm.families._ranking import concordance
from hglm.families._times import fields_as_columns, tie_rounded_times
from hglm.families.base import EarlyStop, Family, Response

if TYPE_CHECKING:
    from hglm._core.loss.base import Loss
    from hglm._typing import Array, Floats, Indices

START, STOP, STATUS, STRATUM = range(4)


class Cox(Family):
    """The partial likelihood, with Breslow's or Efron's treatment of tied times."""

    name = "cox"
    early_stop = EarlyStop(lag=4, factor=100.0, constant=0.0, slope=1.0, devmax_factor=0.99 / 0.999)
    has_intercept = False
    measures = ("deviance", "C")
    deviance_label = "Partial likelihood deviance"
    _ties_rounded_times = False  # a stored fit from before this rule must read its data as it did then

    def __init__(self, ties: str = "breslow") -> None:
        self.ties = ties
        self._ties_rounded_times = True

    def loss(self, y: Floats, weights: Floats) -> Loss:
        return CoxLoss(y, weights, self.ties == "efron")

    def initial_intercept(self, y: Floats, weights: Floats, offset: Floats | None) -> Floats:
        return np.zeros(1)

    def encode(self, values: Any, labels: Array | None = None) -> Response:
        if isinstance(values, np.ndarray) and values.dtype.names:
            values = fields_as_columns(values)
        for names in (["time", "status"], ["start", "stop", "status"]):
            values = in_fitted_order(values, np.array(names))
        given = as_floats("the response", values)
        if given.ndim != 2 or given.shape[1] not in (2, 3):
            raise ValueError(
                f"a cox response has the columns (time, status) or (start, stop, status), not shape "
                f"{given.shape}; in a formula, write Surv(time, status)"
            )
        times = tie_rounded_times(given[:, :-1]) if self._ties_rounded_times else given[:, :-1]
        y = np.zeros((given.shape[0], 4))
        y[:, START] = times[:, 0] if times.shape[1] == 2 else -np.inf
        y[:, STOP], y[:, STATUS] = times[:, -1], given[:, -1]
        for wrong, rule in (
            ((y[:, STATUS] != 0) & (y[:, STATUS] != 1), "the status (last column) must be 0 or 1"),
            ((times < 0).any(axis=1), "survival times cannot be negative"),
            (
                y[:, STOP] <= y[:, START],
                "by more than rounding, each stop time must come after its start time",
            ),
        ):
            if wrong.any():
                row = int(wrong.argmax())
                raise ValueError(f"{rule}, but row {row} of the response holds {given[row].tolist()}")
        return Response(y)

    def check_informative(self, response: Response, weights: Floats, offset: Floats | None) -> None:
        if not weights @ response.y[:, STATUS] > 0:
            raise ValueError("the response has no events: every row is censored (status 0) or has weight 0")

    def shown_response(self, y: Floats) -> Floats:
        return y[:, STOP if np.isneginf(y[0, START]) else START : STRATUM]

    def fold_strata(self, y: Floats) -> Indices:
        return y[:, STATUS].astype(np.intp)

    def heading(self, labels: Array | None) -> str:
        return f"{self.name} ({self.ties.capitalize()} ties)"

    def mean(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def score(self, measure: str, y: Floats, eta: Floats, weights: Floats) -> Floats:
        if measure == "C":
            return concordance(eta[:, 0], y[:, START], y[:, STOP], y[:, STATUS] > 0, weights)
        if not weights @ y[:, STATUS] > 0:
            return np.zeros(eta.shape[2])
        # As glmnet's coxnet.deviance: a total, with weights rescaled to average 1.
        loss = self.loss(y, weights * (np.count_nonzero(weights) / weights.sum()))
        return np.array([2 * loss.value(column) for column in np.ascontiguousarray(eta.transpose(2, 0, 1))])
