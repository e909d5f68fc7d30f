"""What the nine coefficients of an anchor's calibrated bias mean."""

import numpy as np


def terms(units: np.ndarray) -> np.ndarray:
    """What the coefficients multiply, for unit vectors from the anchor to the tag."""
    x, y, z = units.T
    return np.column_stack([np.ones_like(x), x, y, z, x * x - y * y, x * y, z * z, x * z, y * z])
