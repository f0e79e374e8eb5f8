"""The predict and update steps of a Kalman filter with continuous dynamics and sampled outputs."""

import numpy as np

from clearwell.models.arrays import Floats

_LONGEST_INTERVAL = 1 / 96  # days, over which the trapezoidal rule integrates the process noise
_GATE = 3.0  # standard deviations of an innovation, beyond which it is an outlier


def predict_covariance(
    covariance: Floats, jacobian: Floats, process_noise: Floats, days: float
) -> Floats:
    """Return the error covariance P after `days` of dP/dt = A P + P A' + Q.

    A is the `jacobian` of the state's derivative and Q the intensity of the `process_noise`, both
    per day. A long interval is reached by doubling a short one.
    """
    transition, doublings = _short_transition(jacobian, days)
    half_noise = process_noise * (days / 2**doublings / 2)
    if not doublings:
        return np.asarray(transition @ (covariance + half_noise) @ transition.T + half_noise)
    noise = transition @ half_noise @ transition.T + half_noise
    for _ in range(doublings):
        noise = transition @ noise @ transition.T + noise
        transition = transition @ transition
    return np.asarray(transition @ covariance @ transition.T + noise)


def transition_matrix(jacobian: Floats, days: float) -> Floats:
    """Return the matrix that carries an error over `days`, as `predict_covariance` has it."""
    transition, doublings = _short_transition(jacobian, days)
    return np.linalg.matrix_power(transition, 2**doublings)


def _short_transition(jacobian: Floats, days: float) -> tuple[Floats, int]:
    """Return the transition matrix of an interval, and how often to double that to reach `days`."""
    doublings = max(int(np.ceil(np.log2(days / _LONGEST_INTERVAL) - 1e-6)), 0)
    # Four backward Euler steps: cheaper than the exponential, and stable however stiff the plant.
    step = np.linalg.inv(np.eye(len(jacobian)) - jacobian * (days / 2**doublings / 4))
    return np.linalg.matrix_power(step, 4), doublings


def update(
    covariance: Floats, H: Floats, innovation: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """Return the Kalman gain K, and the posterior covariance, P - K H P.

    `H` is the observation matrix, and the `innovation` y is measured less predicted. `noise` is the
    variance of each measurement, the diagonal of R. The gain is P H' / (H P H' + R).

    An outlier's variance is inflated until its innovation lies on the gate. So one wild reading
    moves the state little, while a lasting change is still followed.
    """
    cross_covariance = covariance @ H.T
    output_covariance = H @ cross_covariance
    innovation_variance = np.diag(output_covariance) + noise
    excess = np.maximum(np.abs(innovation) / (_GATE * innovation_variance**0.5), 1)
    R = np.diag(noise + innovation_variance * (excess**2 - 1))
    gain = np.linalg.solve(output_covariance + R, cross_covariance.T).T
    posterior = covariance - gain @ cross_covariance.T
    return np.asarray(gain, float), (posterior + posterior.T) / 2
