"""A mixture of normals fitted to particles: a proposal that jumps between their modes."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

_COMPONENTS = 10
_FITTED_ON = 2000
_ITERATIONS = 12
_WIDENING = 1.2


@dataclass(frozen=True)
class Mixture:
    """Over the start year and the square roots of the shapes, which are closer to normal."""

    offset: np.ndarray
    scale: np.ndarray
    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    @classmethod
    def fitted_to(cls, trapezoids: np.ndarray, rng: np.random.Generator) -> "Mixture":
        """By expectation and maximisation, from slices of the start year, where the modes lie."""
        points = _rooted(trapezoids[:, rng.permutation(trapezoids.shape[1])[:_FITTED_ON]])
        offset, scale = points.mean(axis=1, keepdims=True), points.std(axis=1, keepdims=True) + 1e-9
        points = (points - offset) / scale
        products, (size, count) = _products(points), points.shape
        upper = _upper(size)
        slices = np.argsort(np.argsort(points[0])) * _COMPONENTS // count
        membership = np.eye(_COMPONENTS)[:, slices]
        for _ in range(_ITERATIONS):
            moments = np.zeros((_COMPONENTS, size + 1, size + 1))
            moments[:, *upper] = moments[:, *upper[::-1]] = (membership + 1e-9) @ products.T
            sizes = moments[:, 0, 0]
            means = moments[:, 0, 1:] / sizes[:, None]
            covariances = moments[:, 1:, 1:] / sizes[:, None, None]
            covariances += 1e-5 * np.eye(size) - means[:, :, None] * means[:, None, :]
            mixture = cls(offset, scale, sizes / sizes.sum(), means, covariances)
            membership = mixture._densities(products)
            membership /= membership.sum(axis=0)
        return cls(offset, scale, mixture.weights, means, _WIDENING * covariances)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Trapezoids (5, count); a negative root gives a negative, and so impossible, shape."""
        sizes, roots = rng.multinomial(count, self.weights), np.linalg.cholesky(self.covariances)
        parts = [
            mean[:, None] + root @ rng.standard_normal((len(mean), size))
            for mean, root, size in zip(self.means, roots, sizes, strict=True)
        ]
        points = self.offset + self.scale * np.hstack(parts)[:, rng.permutation(count)]
        points[1:] *= np.abs(points[1:])
        return points

    def log_density(self, trapezoids: np.ndarray) -> np.ndarray:
        """Up to a constant."""
        points = _rooted(trapezoids)
        densities = self._densities(_products((points - self.offset) / self.scale))
        return np.log(densities.sum(axis=0) / points[1:].prod(axis=0))

    def _densities(self, products: np.ndarray) -> np.ndarray:
        """Each weighted component's density, whose logarithm is linear in the products."""
        log_densities = self._coefficients @ products
        return np.exp(np.maximum(log_densities, -200, out=log_densities), out=log_densities)

    @cached_property
    def _coefficients(self) -> np.ndarray:
        size = self.means.shape[1]
        shift = np.concatenate(
            [-self.means[:, :, None], np.tile(np.eye(size), (_COMPONENTS, 1, 1))], 2
        )
        quadratic = -shift.transpose(0, 2, 1) @ np.linalg.solve(self.covariances, shift)
        quadratic *= 1 - np.eye(size + 1) / 2
        quadratic[:, 0, 0] += np.log(self.weights) - np.linalg.slogdet(self.covariances)[1] / 2
        return quadratic[:, *_upper(size)]


def _rooted(trapezoids: np.ndarray) -> np.ndarray:
    return np.vstack([trapezoids[0], np.sqrt(trapezoids[1:])])


def _products(points: np.ndarray) -> np.ndarray:
    """One, each coordinate, and each product of two."""
    padded = np.vstack([np.ones(points.shape[1]), points])
    products, done = np.empty((len(_upper(len(points))[0]), points.shape[1])), 0
    for first, row in enumerate(padded):
        done += len(np.multiply(row, padded[first:], out=products[done:][: len(padded) - first]))
    return products


@cache
def _upper(size: int) -> tuple[np.ndarray, np.ndarray]:
    return np.triu_indices(size + 1)
