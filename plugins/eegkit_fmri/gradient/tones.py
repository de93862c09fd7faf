"""Principal components, without the steady oscillations among them.

Mains hum, a gamma rhythm or a response to flicker forms a pair of components, just as two changes of the artifact do.
The pair gives itself away by holding a pure tone that keeps turning from epoch to epoch.
"""

import numpy as np

from eegkit_fmri.arrays import Floats, single

_MOST_TONES = 6
_LEAST_SHARE = 0.6
_LEAST_COHERENCE = 0.5
_LEAST_ROUNDNESS = 0.6


def components_without_tones(
    covariance: Floats, chance: float, most: int, tones: Floats, pairs: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """The variances above `chance` and their vectors, largest first.

    `tones` (frequency, 2, feature) holds a cosine and a sine of each frequency. `pairs` holds the features of some
    epochs, and of those a little later.
    """
    flat, sizes = tones.reshape(-1, len(covariance)), np.einsum("ijk,ijk->i", tones, tones) + 1e-20
    variances, vectors = np.linalg.eigh(covariance)
    variances, vectors = variances[::-1], vectors[:, ::-1]
    for _ in range(_MOST_TONES + 1):
        variances, vectors = variances[variances > chance], vectors[:, variances > chance]
        leading = single(vectors[:, :most])
        inside = (flat @ leading).reshape(len(tones), 2, -1)
        shares = np.einsum("ijk,ijk->i", inside, inside) / sizes
        suspects = np.flatnonzero(shares > _LEAST_SHARE)
        if len(suspects):
            suspects = suspects[_keep_turning(inside[suspects], pairs[0] @ leading, pairs[1] @ leading)]
        if not len(suspects):
            return variances[:most], leading
        purest = suspects[np.argmax(shares[suspects])]
        _, strengths, directions = np.linalg.svd(flat[2 * max(0, purest - 1) : 2 * (purest + 2)], full_matrices=False)
        aside = directions[strengths > 0.02 * strengths[0]].astype(np.float64)
        factors = vectors * np.sqrt(variances)
        vectors, deviations, _ = np.linalg.svd(factors - aside.T @ (aside @ factors), full_matrices=False)
        variances = deviations**2
    return variances[:0], single(vectors[:, :0])


def _keep_turning(atoms: Floats, now: Floats, later: Floats) -> Floats:
    """For each (cosine, sine) in the space of the scores: whether its amplitude circles steadily."""
    readers = np.linalg.pinv(atoms.astype(np.float64), 1e-3)
    complex_readers = readers[..., 0] - 1j * readers[..., 1]

    def form(left: Floats, moments: Floats) -> Floats:
        return np.asarray(np.abs(np.einsum("ij,ij->i", left @ moments, complex_readers)))

    power = form(complex_readers.conj(), now.T @ now) + 1e-30
    roundness = 1 - form(complex_readers, now.T @ now) / power
    coherence = form(complex_readers.conj(), now.T @ later) / power
    return np.asarray((coherence > _LEAST_COHERENCE) & (roundness > _LEAST_ROUNDNESS))
