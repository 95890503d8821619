"""How good estimates are, where the truth is known. Leading axes are a batch."""

import numpy as np

from protocol.values import Array


def squared_error(error: Array) -> Array:
    """Summed over the whole state, velocities included. Its mean is the MSE."""
    squares: Array = np.square(error) @ np.ones(error.shape[-1])
    return squares


def nees(error: Array, cov: Array) -> Array:
    """e' P⁻¹ e per state dimension. Its mean, the ANEES, is 1 for an honest estimator."""
    try:
        weighted = np.linalg.solve(cov, error[..., None])
    except np.linalg.LinAlgError:  # a singular Q can leave a direction with no uncertainty
        weighted = np.linalg.pinv(cov, hermitian=True) @ error[..., None]
    scores: Array = np.einsum("...i,...i->...", error, weighted[..., 0]) / error.shape[-1]
    return scores
