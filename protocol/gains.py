"""The sensor's gain and covariance from step to step.

They depend on which steps had readings, never on the readings, so the center can follow them.
Once they settle, a step costs nothing.
"""

from functools import lru_cache

import numpy as np

from protocol.coasting import coasting
from protocol.kalman import Gaussian, predict_cov, root, update_cov, update_mean
from protocol.model import Model, components
from protocol.values import Array

REMEMBERED = 256  # steps of start-up that equal sensors share
DOUBLINGS = 24
NEAR = 1.6  # the factor within which each predicted variance counts as near its settled value


class Stage:
    """The sensor's filter after one step: covariance `cov`, and that step's H, K and S.

    `near` tells that the step had a full reading, and a gain close to the settled one.
    """

    __slots__ = (
        "H",
        "K",
        "S",
        "_F",
        "_depth",
        "_following",
        "_goal",
        "cov",
        "model",
        "near",
        "settled",
    )

    def __init__(self, model: Model, cov: Array, depth: int = REMEMBERED) -> None:
        self.model, self.cov = model, cov
        self.H, self.K, self.S = model.H[:0], model.H.T[:, :0], model.R[:0, :0]
        self.near = self.settled = False
        self._depth = depth
        self._F: Array | None = None  # (I - K H) A, once the gain has settled
        self._following: Stage | None = None
        self._goal: list[float] | None = None  # the settled predicted variances, handed on

    def after(self, present: int) -> "Stage":
        """The stage after a step whose reading has the `present` components."""
        model = self.model
        full = present == model.everything
        if full and self._following is not None:
            return self._following
        H, R = model.H, model.R
        if not full:
            rows = components(present)
            H, R = H[rows], R[np.ix_(rows, rows)]
        predicted = predict_cov(self.cov, model)
        cov, K, S = update_cov(predicted, H, R)
        stage = Stage(model, cov, self._depth + 1 if full else REMEMBERED)
        stage.H, stage.K, stage.S = H, K, S
        if full:
            stage._goal = self._goal or _settled_prediction(model).diagonal().tolist()
            stage.near = _near(predicted, stage._goal)
            if stage.near and _same(cov, self.cov):
                stage.settled, stage._following = True, stage
                stage._F = model.A - K @ H @ model.A
            if self._depth < REMEMBERED:
                self._following = stage
        return stage

    def estimate(self, before: Array, y: Array) -> Array:
        """The sensor's estimate on this step, from the one `before` and the present readings."""
        if self._F is None:
            return update_mean(self.model.A.dot(before), y, self.H, self.K)
        estimate: Array = self._F.dot(before) + self.K.dot(y)  # the same, in fewer array calls
        return estimate

    def following(self, steps: int) -> list["Stage"]:
        """The stage after each of the next steps, if all have full readings."""
        stages, stage = [], self
        for _ in range(steps):
            stage = stage._following or stage.after(self.model.everything)
            stages.append(stage)
        return stages

    def coasted(self, steps: int) -> "Stage":
        """The stage after `steps` steps with no reading."""
        belief = Gaussian(np.zeros(self.model.n), self.cov)
        return Stage(self.model, coasting(self.model).after(belief, steps).cov)


def _near(P: Array, variances: list[float]) -> bool:
    pairs = zip(P.diagonal().tolist(), variances, strict=True)
    return all(a <= NEAR * b and b <= NEAR * a for a, b in pairs)


def _same(P: Array, other: Array) -> bool:
    if abs(P.item(0) - other.item(0)) > 1e-10 * P.item(0):
        return False  # the usual case, at a tenth of the cost
    variance = P.diagonal()
    return bool(((P - other) ** 2 <= 1e-22 * variance[:, None] * variance).all())


@lru_cache(maxsize=16384)
def _settled_prediction(model: Model) -> Array:
    """The predicted covariance that steps with readings tend to."""
    G = model.H.T @ np.linalg.solve(model.R, model.H)
    with np.errstate(all="ignore"):
        P = _doubled(model, G, np.zeros_like(G))
        if _stable(model, P) or not G.any():
            return P
        # A state that grows without noise stays certain only if it starts so, which none does.
        L = root(_doubled(model, G, np.eye(model.n) / G.max()))
        return L @ L.T if _stable(model, L @ L.T) else P


def _doubled(model: Model, G: Array, start: Array) -> Array:
    """The predicted covariance 2^DOUBLINGS steps after `start`, for G = H' R⁻¹ H.

    This is the doubling algorithm for the Riccati equation, on the change D from `start`. scipy's
    solver would cost a sensor a second of start-up, and refuses the models that never settle.
    """
    identity = np.eye(model.n)
    W = np.linalg.inv(identity + G @ start)
    A, G, D = W @ model.A.T, W @ G, predict_cov(start @ W, model) - start
    for _ in range(DOUBLINGS):
        try:
            W = np.linalg.inv(identity + G @ D)
        except np.linalg.LinAlgError:
            break
        A, G, doubled = A @ W @ A, G + A @ W @ G @ A.T, D + A.T @ D @ W @ A
        if not np.abs(doubled).max() < 1e60:
            break
        D, before = 0.5 * (doubled + doubled.T), D
        if _same(start + D, start + before):
            break
    return start + D


def _stable(model: Model, P: Array) -> bool:
    """Whether no error grows in a filter whose gain comes from the predicted covariance P."""
    try:
        K = update_cov(P, model.H, model.R)[1]
        return bool(np.abs(np.linalg.eigvals(model.A - model.A @ K @ model.H)).max() <= 1 + 1e-6)
    except np.linalg.LinAlgError:
        return False


def settled(model: Model) -> Stage:
    """The stage that an unbroken run of full readings tends to."""
    cov, K, S = update_cov(_settled_prediction(model.matrices), model.H, model.R)
    stage = Stage(model.matrices, cov)
    stage.H, stage.K, stage.S = model.H, K, S
    return stage


@lru_cache(maxsize=256)
def steady(matrices: Model) -> Stage:
    """The stage of a sensor that has been running for a long time."""
    return settled(matrices).after(matrices.everything)


@lru_cache(maxsize=16)  # each keeps a whole start-up, some 50 kB
def _shared_start(matrices: Model, P0: bytes) -> Stage:
    return Stage(matrices, np.frombuffer(P0).reshape(matrices.n, matrices.n), depth=0)


def start(model: Model) -> Stage:
    """The stage before step 0."""
    return _shared_start(model.matrices, model.prior_cov.tobytes())
