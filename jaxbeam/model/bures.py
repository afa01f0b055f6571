"""A third loss for the covariance model: the Bures distance between a CSM and its sources.

Their part of the model is B Bᴴ, where column j of B is source j's response times its amplitude. A
real array hears other vectors H, and C = H Hᴴ gives them only up to a rotation, so the loss is the
least |H - B|² over all rotations. Unlike |C - B Bᴴ|², it cannot be lowered by spending a second
source on the first one's misfit, since each column of H serves one source.
"""

from typing import Any, NamedTuple

from jaxbeam.core.arrays import diagonal, namespace, product, squared_magnitude
from jaxbeam.core.floors import floored
from jaxbeam.model.covariance import BACKGROUND, SOURCES, CovarianceModel


class Bures(NamedTuple):
    """For CSMs `without_background`. Powers are each frequency's own, and must start above 0."""

    def __call__(self, csm: Any, model: CovarianceModel) -> Any:
        columns = _columns(model)
        return distance(csm, columns, nearest_factor(csm, columns))

    def step(self, csm: Any, model: CovarianceModel) -> CovarianceModel:
        """The best amplitudes for the present H."""
        xp, heard = namespace(csm, model), model.heard()
        factor = nearest_factor(csm, _columns(model))
        match, length = (xp.sum(heard.conj() * each, axis=1).real for each in (factor, heard))
        powers = model.powers[:, BACKGROUND], (match / floored(length)) ** 2
        return model._replace(powers=xp.concatenate(powers, axis=1))


def without_background(csm: Any, background: Any) -> Any:
    """The positive semidefinite matrices that are nearest to the difference."""
    values, vectors = _spectrum(csm - background)
    return product(vectors * values[:, None], vectors.conj().mT)


def nearest_factor(csm: Any, columns: Any) -> Any:
    """The H (F, N, J) that is nearest to the `columns` B: C B (Bᴴ C B)^(-1/2)."""
    heard = product(csm, columns)
    values, vectors = _spectrum(product(columns.conj().mT, heard))
    roots = floored(values, columns.shape[1] * values.sum(axis=1, keepdims=True)) ** -0.5
    return product(heard, vectors * roots[:, None], vectors.conj().mT)


def distance(csm: Any, columns: Any, factor: Any) -> Any:
    """The loss (F,), given the `nearest_factor`: its error, and the power that it leaves out."""
    errors = squared_magnitude(columns - factor) - squared_magnitude(factor)
    return diagonal(csm).sum(axis=1) + errors.sum(axis=(1, 2))


def _columns(model: CovarianceModel) -> Any:
    return model.heard() * model.powers[:, None, SOURCES] ** 0.5


def _spectrum(matrices: Any) -> tuple[Any, Any]:
    xp = namespace(matrices)
    values, vectors = xp.linalg.eigh(matrices)
    return xp.maximum(values, 0), vectors
