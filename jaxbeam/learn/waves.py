"""The plane waves in a band: the greedy search that steers the covariance model's fit.

A round looks for directions with more power than the model expects, over the whole sphere and close
to the waves it has, then fits all powers anew. So no direction is tied to a grid, and the cost
follows the number of sources rather than the array's resolution.
"""

import numpy as np

from jaxbeam.core.floors import floored
from jaxbeam.learn.manifold import BATCH, ArrayManifold
from jaxbeam.model.covariance import SOURCES, CovarianceModel
from jaxbeam.model.fitting import Likelihood, fit_step, whitened
from jaxbeam.special.peaks import highest
from jaxbeam.special.sphere import moved, sphere_area, spread

# Set on simulated spheres of cardioids and on sphere110, for the least error of prediction.
_NEW, _ROUNDS = 16, 8  # waves that a round may add, and rounds
_MOST_BATCHES = 8  # of directions all around
_SETTLED = 2e-3  # fall of the loss in a round, for each channel
_EVIDENCE = 6.0  # nats that a new wave must promise, which chance seldom does
_SHORTEST, _LONGEST = 0.05, 1.6  # of the moves that a wave is tried at, in lobes


def find_waves(
    csm: np.ndarray,
    manifold: ArrayManifold,
    k: np.ndarray,
    model: CovarianceModel,
    directions: np.ndarray,
    snapshots: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The likeliest directions (Q, d), and the powers (1, 2 + Q) that all of `k` share.

    The search starts from these `directions` and the `model`'s powers, whose responses it fills in.
    The `csm` (F, N, N) holds so many `snapshots` in all, by whose standard error powers are shrunk.
    """
    dim, loss = directions.shape[1], Likelihood(np.float32(snapshots**-0.5))
    lobe = 1 / (k.mean() * np.linalg.norm(manifold.positions, axis=1).max() + 2)  # radians
    batches = min(int(sphere_area(dim) / lobe ** (dim - 1) / BATCH) + 1, _MOST_BATCHES)
    around = spread(batches * BATCH, dim)
    heard_around = manifold.responses(k, around)

    def refitted(model: CovarianceModel) -> CovarianceModel:
        return model._replace(powers=np.array(fit_step(csm, model, loss)))

    model = refitted(model._replace(responses=manifold.responses(k, directions)))
    directions, misfit = directions.copy(), np.inf
    for _ in range(_ROUNDS):
        white = whitened(csm, model)
        before, misfit = misfit, white.likelihood().mean()
        if abs(before - misfit) < _SETTLED * csm.shape[1]:
            break
        shares = np.sqrt(floored(model.powers[0, SOURCES].astype(float)))
        parents = directions[rng.choice(len(shares), BATCH, p=shares / shares.sum())]
        strides = lobe * _SHORTEST * (_LONGEST / _SHORTEST) ** rng.random((BATCH, 1))
        near = moved(parents, strides * rng.normal(size=(BATCH, dim - 1)))
        trials = np.vstack([near, around])
        heard = np.dstack([manifold.responses(k, near), heard_around])
        found, expected = np.sum(white.along(heard), axis=1)
        ratios = np.maximum(found / expected, 1)
        is_promising = snapshots * (ratios - 1 - np.log(ratios)) > _EVIDENCE
        chosen = highest(trials, ratios, is_promising, lobe, _NEW)
        slots = np.argsort(shares, kind="stable")[: len(chosen)]  # the weakest waves make way
        directions[slots], model.responses[..., slots] = trials[chosen], heard[..., chosen]
        model.powers[0, SOURCES][slots] = 0
        model = refitted(model)
    return directions, model.powers
