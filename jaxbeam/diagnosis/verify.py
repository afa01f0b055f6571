"""The library's closed forms, checked against derivatives and integrals that do not use them.

The reference kernel is the defining integral, a weighted sum of plane waves, so differentiating it
involves neither the Bessel functions nor their custom derivative, which is itself under test.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbeam.core.host import on_host
from jaxbeam.field.differentiation import receive
from jaxbeam.field.kernel import kernel_matrix
from jaxbeam.field.microphones import Microphones, PlaneWaves, PointSources
from jaxbeam.field.sources import plane_wave_field, point_source_field
from jaxbeam.solve.estimators import Collocation, Estimator, MinimumNorm
from jaxbeam.solve.weights import weights
from jaxbeam.special.bessel import radial
from jaxbeam.special.harmonics import harmonic_count, harmonic_degrees, harmonics
from jaxbeam.special.polynomials import (
    differentiate,
    from_polynomial,
    hobson,
    multi_indices,
    partial_derivatives,
)
from jaxbeam.special.sphere import normalised, quadrature, sphere_area

DIMS = (2, 3, 4)
ORDER = 4
IDENTITY_TOLERANCE = 1e-9
DIFFERENCE_TOLERANCE = 1e-7
_K = 7.0
# Up to the largest of these distances, a quadrature of this degree is exact to rounding.
_DISTANCES = np.array([0, 1e-8, 0.4])
_QUADRATURE_DEGREE = 23
# One probe for each distance and degree.
_DEGREES = np.tile(np.arange(ORDER + 1), len(_DISTANCES))
# A central difference of order 16, which is exact to rounding for waves this long.
_REACH, _STEP = 8, 0.3 / _K
_STENCIL = np.arange(-_REACH, _REACH + 1)

Pairs = list[tuple[Any, Any]]
"""Values, each beside what it should be."""


@dataclasses.dataclass(frozen=True, eq=False)
class Check:
    """One statement that `verify` checked, in one dimension.

    Attributes:
        name: The statement.
        dim: The dimension of space.
        error: The worst error, over the largest expected value.
        tolerance: The most that `error` may be.
        passed: Whether it is within that.
    """

    name: str
    dim: int
    error: float
    tolerance: float

    @property
    def passed(self) -> bool:
        """Whether the error is within the tolerance; NaN is not."""
        return self.error <= self.tolerance


@on_host()
def verify(*, dims: Sequence[int] = DIMS) -> list[Check]:
    """Check the closed forms against autodiff of an independent kernel, for degrees 0 to 4.

    The tolerances need float64, which is switched on for the length of this call only.

    Args:
        dims: The dimensions of space to check in.

    Returns:
        A `Check` for each statement and dimension.
    """
    return list(checks(dims))


def checks(dims: Sequence[int] = DIMS) -> Iterator[Check]:
    """The results of `verify`, one by one."""
    if np.ndim(dims) != 1 or not len(dims) or not set(dims) <= set(DIMS):
        raise ValueError(f"dims must list some of the dimensions {DIMS}, not {dims!r}.")
    jobs = [(name, dim) for name, each in STATEMENTS.items() for dim in each.dims if dim in dims]
    # Most of the time goes to compiling, which a second thread can do alongside.
    with ThreadPoolExecutor(2) as pool:
        yield from pool.map(lambda job: _check(*job), jobs)


def _check(name: str, dim: int) -> Check:
    statement = STATEMENTS[name]
    with jax.enable_x64(True):
        pairs = statement.compare(dim, np.random.default_rng(dim))
        errors = [np.max(abs(np.asarray(a) - b)) / np.max(np.abs(b)) for a, b in pairs]
    return Check(name, dim, float(np.max(errors)), statement.tolerance)


def _complex(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def _probes(dim: int, rng: np.random.Generator) -> Microphones:
    """A random pattern of each single degree, at each distance from the origin."""
    count = len(_DEGREES)
    positions = (
        normalised(rng.normal(size=(count, dim))) * np.repeat(_DISTANCES, ORDER + 1)[:, None]
    )
    is_own = _DEGREES[:, None] == harmonic_degrees(dim, ORDER)
    return Microphones(positions, is_own * _complex(rng, *is_own.shape))


@functools.cache
def _rule(dim: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes, their areas, and the harmonics there."""
    nodes, areas = quadrature(dim, _QUADRATURE_DEGREE)
    return nodes, areas, np.asarray(harmonics(ORDER, nodes))


def _plane_waves(dim: int, rng: np.random.Generator) -> Pairs:
    """ζ́(D) exp(-ik θ·r) = ζ(θ) exp(-ik θ·r), for patterns that are not harmonic polynomials."""
    nodes, positions = _rule(dim)[0], _probes(dim, rng).positions
    polynomial = {
        alpha: _complex(rng, len(positions)) * (sum(alpha) == _DEGREES)
        for alpha in multi_indices(dim, ORDER)
    }
    amplitudes = _complex(rng, len(nodes))
    mics = Microphones(positions, from_polynomial(polynomial))
    gains = sum(np.outer(c, np.prod(nodes**alpha, axis=1)) for alpha, c in polynomial.items())
    expected = gains * np.exp(-1j * _K * positions @ nodes.T) @ amplitudes
    return [(receive(plane_wave_field(nodes, amplitudes), mics, _K), expected)]


def _radial_functions(dim: int, rng: np.random.Generator) -> Pairs:
    """J_{d,ν}(z) = (-z)^ν ((1/z) d/dz)^ν J_{d,0}(z), with J_{d,0} from Poisson's integral."""
    nodes, areas = np.polynomial.legendre.leggauss(96)
    angles, z = math.pi / 2 * (nodes + 1), np.array([0.5, 2, 4.5, 11, 24, 27, 60])
    areas = areas * math.pi / 2 * sphere_area(dim - 1) * np.sin(angles) ** (dim - 2)
    expected = _lowered(z, np.cos(angles), areas) * (-z[:, None]) ** np.arange(ORDER + 1)
    at_zero = sphere_area(dim) * np.eye(1, ORDER + 1)
    return [(radial(dim, ORDER, np.r_[0, z]), np.vstack([at_zero, expected]))]


@jax.jit
def _lowered(z: Array, cosines: Array, areas: Array) -> Array:
    """((1/z) d/dz)^ν Σ areas cos(z cosines) for ν = 0..ORDER; the operator is d/dx in x = z²/2."""

    def at(x: Array) -> Array:
        degrees = [(n,) for n in range(ORDER + 1)]
        return partial_derivatives(lambda x: areas @ jnp.cos(jnp.sqrt(2 * x) * cosines), x, degrees)

    return jax.vmap(at)(z[:, None] ** 2 / 2)


def _expansion(dim: int, rng: np.random.Generator) -> Pairs:
    """y_νμ(D) p(0) = k^ν p̂_νμ for p = Σ p̂ J Y, so a pattern c at the origin hears Σ i^ν c p̂."""
    (nodes, areas, basis), probes = _rule(dim), _probes(dim, rng)
    degrees = harmonic_degrees(dim, ORDER)
    expansion = _complex(rng, len(degrees))
    density = areas * (basis @ (1j**degrees * expansion))
    # First, that these plane waves do add up to Σ p̂ J Y, along a line through the origin.
    z = np.linspace(0, _K * _DISTANCES[-1], 8)
    series = np.asarray(radial(dim, ORDER, z))[:, degrees] @ (basis[1] * expansion)
    central = Microphones(0 * probes.positions, probes.directivity)
    heard = receive(plane_wave_field(nodes, density), central, _K)
    return [
        (series, np.exp(-1j * np.outer(z, nodes @ nodes[1])) @ density),
        (heard, central.directivity @ (1j**degrees * expansion)),
    ]


def _hobson(dim: int, rng: np.random.Generator) -> Pairs:
    """Hobson's formula against g(D) by autodiff, for every monomial and a complex Gaussian."""
    indices = multi_indices(dim, ORDER)
    monomials = dict(zip(indices, np.eye(len(indices)), strict=True))
    points, rate = 2 * _probes(dim, rng).positions, -0.5 + 0.7j
    closed = hobson(monomials, lambda square: jnp.exp(rate * square))
    nested = differentiate(monomials, lambda r: jnp.exp(rate * (r @ r)))
    return [(closed(points), nested(points))]


def _derivative_of_kernel(dim: int, rng: np.random.Generator) -> Pairs:
    """ζ́(D) κ = Σ i^(-ν) c J Y: the entries of C, and of the general beamformer."""
    (nodes, areas, _), probes = _rule(dim), _probes(dim, rng)
    closed = kernel_matrix(probes, Microphones(np.zeros((1, dim))), _K)
    return [(np.ravel(closed), receive(plane_wave_field(nodes, areas + 0j), probes, _K))]


def _point_sources(dim: int, rng: np.random.Generator) -> Pairs:
    """ζ́(D) G = G Σ c Y i^ν H_ν / H_0, over the pressure G at the origin."""
    probes, place = _probes(dim, rng), 0.7 * normalised(rng.normal(size=(1, dim)))
    field = point_source_field(place)
    closed = kernel_matrix(probes, PointSources(place), _K)
    return [(np.ravel(closed), receive(field, probes, _K) / field(np.zeros(dim), _K))]


def _on_stencils(dim: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """K(a, b) for two patterns of order 2: b at the origin, a stepping along each axis.

    Returns a's positions (distances, d, steps, d), K at each of them, and the two patterns.
    """
    centres = _probes(dim, rng).positions[_DEGREES == 0]
    points = centres[:, None, None] + _STEP * _STENCIL[:, None] * np.eye(dim)[:, None]
    flat, patterns = points.reshape(-1, dim), _complex(rng, 2, harmonic_count(dim, ORDER // 2))
    moved = Microphones(flat, np.tile(patterns[0], (len(flat), 1)))
    values = kernel_matrix(moved, Microphones(np.zeros((1, dim)), patterns[1:]), _K)
    return points, np.asarray(values).reshape(points.shape[:-1]), patterns


def _integral(dim: int, rng: np.random.Generator) -> Pairs:
    """K(a, b) = ∫ v_a conj(v_b) dθ, with a pattern on both sides as `MinimumNorm` has."""
    (nodes, areas, basis), (points, values, patterns) = _rule(dim), _on_stencils(dim, rng)
    left, right = patterns @ basis[:, : patterns.shape[1]].T
    waves = np.exp(-1j * _K * points[:, 0, _REACH] @ nodes.T)
    return [(values[:, 0, _REACH], waves @ (areas * left * right.conj()))]


def _helmholtz(dim: int, rng: np.random.Generator) -> Pairs:
    """ΔK = -k² K from values alone: autodiff would only repeat the Bessel functions' recurrence."""
    values = _on_stencils(dim, rng)[1]
    shares = [
        -2 * (-1) ** abs(n) * math.comb(2 * _REACH, _REACH + n) / n**2 if n else 0
        for n in _STENCIL.tolist()
    ]
    curvatures = (values - values[..., _REACH, None]) @ shares / math.comb(2 * _REACH, _REACH)
    return [(curvatures.sum(axis=1) / _STEP**2, -(_K**2) * values[:, 0, _REACH])]


def _gradients(kind: type[Estimator], dim: int, rng: np.random.Generator) -> Pairs:
    """`grad` of a projection of the weights, in positions, patterns, look, k and λ."""
    positions = rng.uniform(-0.2, 0.2, (4, dim))
    positions[1] = positions[0]
    given = [positions, rng.normal(size=(4, dim + 1)), rng.normal(size=(1, dim)), _K, 0.5]
    values, probe = [np.asarray(value) for value in given], _complex(rng, 4, 1)
    gradients, pairs = _projection(kind, values, probe)[1], []
    for n, gradient in enumerate(gradients):
        differences = np.zeros(values[n].shape)
        for index in np.ndindex(differences.shape):
            # A central difference of fourth order.
            for step, share in [(-2e-4, 1), (-1e-4, -8), (1e-4, 8), (2e-4, -1)]:
                moved = [value.copy() for value in values]
                moved[n][index] += step
                differences[index] += share * float(_projection(kind, moved, probe)[0]) / 12e-4
        pairs.append((gradient, differences))
    return pairs


@functools.partial(jax.jit, static_argnums=0)
@functools.partial(jax.value_and_grad, argnums=1)
def _projection(kind: type[Estimator], values: list[Array], probe: Array) -> Array:
    positions, patterns, look, k, reg = values
    w = weights(Microphones(positions, patterns), PlaneWaves(look), k, kind(reg))
    return jnp.sum(probe * w).real


class _Statement(NamedTuple):
    compare: Callable[[int, np.random.Generator], Pairs]
    dims: tuple[int, ...] = DIMS
    tolerance: float = IDENTITY_TOLERANCE


# Gradients and point sources compile slowly, so each is checked where it is most used.
STATEMENTS = {
    "Appendix A: a pattern is a derivative": _Statement(_plane_waves),
    "Appendix B: derivatives of J": _Statement(_radial_functions),
    "Appendix C: derivatives at the origin": _Statement(_expansion),
    "Hobson's formula, every monomial": _Statement(_hobson),
    "Kernel derivative against autodiff": _Statement(_derivative_of_kernel),
    "Point source against autodiff": _Statement(_point_sources, (3,)),
    "Kernel of two patterns, by integral": _Statement(_integral),
    "Helmholtz equation": _Statement(_helmholtz),
    "Gradient of Collocation weights": _Statement(
        functools.partial(_gradients, Collocation), (2,), DIFFERENCE_TOLERANCE
    ),
    "Gradient of MinimumNorm weights": _Statement(
        functools.partial(_gradients, MinimumNorm), (3,), DIFFERENCE_TOLERANCE
    ),
}
