"""Fits a path and the anchors' biases to one window, by reweighted least squares."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from host_tools.smoothing import tuning
from host_tools.smoothing.banded import Chain
from host_tools.smoothing.differences import Differences
from host_tools.smoothing.knots import BIASES, POSITION, VELOCITY
from host_tools.smoothing.priors import Guess, Limits, Priors
from host_tools.smoothing.radio import Radio


class Fit(NamedTuple):
    """One row for each knot."""

    position_m: np.ndarray
    velocity_m_s: np.ndarray
    sigma_m: np.ndarray
    late_m: np.ndarray  # the largest quick bias


def fit_path(start_s: float, guess: Guess, data: Differences, limits: Limits) -> Fit:
    """The first knot is at `start_s`."""

    def normal_equations(stage: tuning.Stage) -> tuple[Chain, np.ndarray]:
        parts = radio.linearised(state, stage.slack_m**2), *priors.linearised(state, stage)
        design = sparse.vstack([part.design for part in parts], format="csr")
        transposed = design.T.tocsr()
        right = transposed @ np.concatenate([part.residuals for part in parts])
        return Chain(transposed @ design, state.shape[1]), right

    anchors = len(data.anchors_m)
    state = np.zeros((len(guess.position_m), BIASES + 2 * anchors))
    state[:, POSITION] = guess.position_m
    radio, priors = Radio(start_s, data, state.shape), Priors(guess, limits, state.shape)
    for stage in tuning.STAGES:
        chain, right = normal_equations(stage)
        state += chain.solve(right).reshape(state.shape)
    covariances = normal_equations(tuning.FOR_SIGMA)[0].covariances()
    sigma_m = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2)[:, POSITION])
    late_m = np.abs(state[:, BIASES:-anchors]).max(axis=1)
    return Fit(state[:, POSITION], state[:, VELOCITY], sigma_m, late_m)
