import numpy as np


def noise(*shape):
    return np.random.default_rng(shape).standard_normal(shape).astype(np.float32)


def close(actual, expected, tolerance=2e-4):
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=tolerance)
