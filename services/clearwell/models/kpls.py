"""Kernel partial least squares with one response.

It is ordinary PLS on features whose inner products are the kernel. Nystrom's features, taken at a
fixed number of landmark rows, bound the memory, and are exact if every row is a landmark. PLS needs
only sums of products of the features, so a fold is left out by subtracting its sums.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist

from clearwell.models.arrays import Floats

Folds = NDArray[np.intp]  # each row's fold, counted from 0

LANDMARKS = 300
_MOST_LATENT = 40
_WIDTHS = 2 ** np.arange(-1.5, 2.1, 0.5)  # in units of the root of the number of inputs
_CHUNK = 4096  # rows whose features are held at once
_JITTER = 1e-9  # lets landmarks coincide
_SPENT = 1e-11  # of the first covariance with the response; what is left below it is rounding


class Kernel(Protocol):
    def features(self, x: Floats) -> Floats: ...

    def function(self, weights: Floats) -> Callable[[Floats], Floats]:
        """Return x -> features(x) @ weights, by the quickest way."""
        ...


class Linear:
    """The kernel of plain PLS."""

    def features(self, x: Floats) -> Floats:
        return x

    def function(self, weights: Floats) -> Callable[[Floats], Floats]:
        return lambda x: x @ weights


class Gaussian:
    """exp(-distance^2 / (2 width^2))."""

    def __init__(self, landmarks: Floats, width: float) -> None:
        self.landmarks, self.width = landmarks, width
        among = self._at_landmarks(landmarks) + _JITTER * np.eye(len(landmarks))
        self._root = cholesky(among, lower=True)

    def features(self, x: Floats) -> Floats:
        return solve_triangular(self._root, self._at_landmarks(x).T, lower=True).T

    def function(self, weights: Floats) -> Callable[[Floats], Floats]:
        dual = solve_triangular(self._root.T, weights)
        return lambda x: np.concatenate([self._at_landmarks(part) @ dual for part in _chunks(x)])

    def loss(self, x: Floats) -> float:
        """Return the share of the kernel matrix's trace that the landmarks miss."""
        kept = sum(float(np.sum(self.features(part) ** 2)) for part in _chunks(x))
        return max(1 - kept / len(x), 0.0)

    def _at_landmarks(self, x: Floats) -> Floats:
        exponent = cdist(x, self.landmarks, "sqeuclidean")
        exponent /= -2 * self.width**2  # in place: fresh pages would cost as much as the sums
        return np.exp(exponent, out=exponent)


@dataclass(frozen=True, eq=False)
class Regression:
    kernel: Kernel
    latent: int
    weights: Floats
    intercept: float

    def __call__(self, x: Floats) -> Floats:
        return self._function(x) + self.intercept

    @cached_property
    def _function(self) -> Callable[[Floats], Floats]:
        return self.kernel.function(self.weights)


class Sums(NamedTuple):
    """The products of [features, response, 1] with itself, summed over some rows."""

    products: Floats

    @classmethod
    def of(cls, kernel: Kernel, x: Floats, y: Floats) -> Self:
        pairs = zip(_chunks(x), _chunks(y), strict=True)
        rows = (np.column_stack([kernel.features(a), b, np.ones(len(b))]) for a, b in pairs)
        return cls(np.asarray(sum(part.T @ part for part in rows)))

    def path(self) -> Iterator[tuple[Floats, float]]:
        """Yield the weights and the intercept with 1, 2, 3... latent variables, without end."""
        products, count = self.products[:-2], self.products[-1, -1]
        mean, level = products[:, -1] / count, self.products[-2, -1] / count
        left = products[:, -2] - count * level * mean  # the covariance not yet explained
        least = _SPENT * np.linalg.norm(left)
        weights = np.zeros(len(mean))
        rotations = loadings = np.empty((0, len(mean)))
        while True:
            if (size := np.linalg.norm(left)) > least:
                rotation = left / size - (loadings @ left / size) @ rotations
                moved = products[:, :-2] @ rotation - count * (mean @ rotation) * mean
                if (spread := rotation @ moved) > _SPENT * count * _JITTER:
                    gain = rotation @ left / spread
                    weights, left = weights + gain * rotation, left - gain * moved
                    rotations = np.vstack([rotations, rotation])
                    loadings = np.vstack([loadings, moved / spread])
            yield weights, float(level - mean @ weights)

    def squared_error(self, weights: Floats, intercept: float) -> float:
        misfit = np.append(weights, [-1.0, intercept])
        return float(misfit @ self.products @ misfit)

    def regression(self, kernel: Kernel, latent: int) -> Regression:
        return Regression(kernel, latent, *next(islice(self.path(), latent - 1, None)))


class Selection:
    """Chooses as Wada et al. (2012) do, by the squared error on each fold left out (PRESS).

    The width is the best with one latent variable. More are then added while PRESS keeps falling.
    `x` is standardised.
    """

    def __init__(self, x: Floats, y: Floats, folds: Folds, landmarks: int = LANDMARKS) -> None:
        marks = spread_out(x, landmarks)
        self._kernels = [Gaussian(marks, width) for width in _WIDTHS * np.sqrt(x.shape[1])]
        self._folds = range(folds.max() + 1)
        self._sums = [
            [Sums.of(kernel, x[folds == fold], y[folds == fold]) for fold in self._folds]
            for kernel in self._kernels
        ]
        self._totals = [sum(own.products for own in sums) for sums in self._sums]

    def best(self, without: Collection[int] = (), widen: bool = False) -> Regression:
        """Choose and fit with no sight of the folds `without`.

        With `widen`, go on to wider kernels while they do better. One latent variable favours a
        narrow kernel, which ripples between the rows and sinks to the mean in a storm.
        """
        width = min(range(len(self._kernels)), key=lambda i: next(self._press(i, without)))
        press, latent = self._wold(width, without)
        while widen and width + 1 < len(self._kernels):
            if (wider := self._wold(width + 1, without))[0] >= press:
                break
            width, (press, latent) = width + 1, wider
        return self._rest(width, without).regression(self._kernels[width], latent)

    def _wold(self, width: int, without: Collection[int]) -> tuple[float, int]:
        """Return PRESS where it stops falling, and the number of latent variables there."""
        last, latent = np.inf, 0
        for press in islice(self._press(width, without), _MOST_LATENT):
            if press >= last:
                break
            last, latent = press, latent + 1
        return last, latent

    def _press(self, width: int, without: Collection[int]) -> Iterator[float]:
        """Yield PRESS with 1, 2, 3... latent variables."""
        rest = self._rest(width, without).products
        tests = [self._sums[width][fold] for fold in self._folds if fold not in without]
        paths = [Sums(rest - test.products).path() for test in tests]
        for fits in zip(*paths, strict=False):
            yield sum(test.squared_error(*fit) for test, fit in zip(tests, fits, strict=True))

    def _rest(self, width: int, without: Collection[int]) -> Sums:
        left_out = sum(self._sums[width][fold].products for fold in without)
        return Sums(np.asarray(self._totals[width] - left_out))


def spread_out(x: Floats, count: int) -> Floats:
    """Draw rows, each likelier the further it is from those before, so storms get their own."""
    if len(x) <= count:
        return x
    random, chosen = np.random.default_rng(0), [0]
    gaps = np.full(len(x), np.inf)
    for _ in range(count - 1):
        gaps = np.minimum(gaps, cdist(x[chosen[-1:]], x, "sqeuclidean")[0])
        if not gaps.any():
            break
        chosen.append(int(random.choice(len(x), p=gaps / gaps.sum())))
    return x[chosen]


def _chunks(rows: Floats) -> Iterator[Floats]:
    return (rows[start : start + _CHUNK] for start in range(0, len(rows), _CHUNK))
