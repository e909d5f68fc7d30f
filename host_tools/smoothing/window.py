"""Smooths one window of a replay's rows, and judges which of the new rows are valid."""

from typing import Any

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.ndimage import median_filter

from device.estimation.fix import SIGMA, VALID
from host_tools.smoothing import tuning
from host_tools.smoothing.differences import Differences
from host_tools.smoothing.fit import fit_path
from host_tools.smoothing.priors import Guess, Limits

_POSITION, _VELOCITY, _SIGMA = slice(0, 3), slice(3, SIGMA), slice(SIGMA, VALID)


def smooth_window(
    t: np.ndarray, replay: np.ndarray, data: Differences, settings: dict[str, Any]
) -> np.ndarray:
    """Rows are position, velocity, sigma and valid, in metres and seconds."""
    if len(t) < 2 or not len(data.t_s):
        return replay
    limits = _limits(settings)
    knots_s = t[0] + tuning.KNOT_S * np.arange(int((t[-1] - t[0]) / tuning.KNOT_S) + 2)
    guess_m = np.clip(_resampled(knots_s, t, _guess_m(t, replay)), *limits)
    path = fit_path(
        t[0], Guess(guess_m, np.interp(knots_s, t, replay[:, VALID]) > 0.5), data, limits
    )
    curve = CubicHermiteSpline(knots_s, path.position_m, path.velocity_m_s)
    free = limits.low_m < limits.high_m
    position_m = np.clip(curve(t), *limits)
    sigma_m = _resampled(t, knots_s, path.sigma_m) * free

    promised = slice(0, 2 if settings["horizontal"] else 3)
    valid = replay[:, VALID] > 0
    if valid.any():
        witness = np.flatnonzero(valid)[_nearest(t, t[valid])]
        heard_s = np.sort(data.t_s)
        valid |= (
            (np.abs(t - t[witness]) < tuning.HOLD_S)
            & (np.abs(t - heard_s[_nearest(t, heard_s)]) < tuning.STALE_S)
            & (np.interp(t, knots_s, path.late_m) < tuning.MAX_LATE_M)
            & (sigma_m[:, promised].max(axis=1) < tuning.MAX_AXIS_SIGMA_M)
            & (np.linalg.norm(sigma_m[:, promised], axis=1) < settings["max_sigma_mm"] / 1000)
        )
        apart_m = (position_m - replay[witness, _POSITION])[:, promised]
        valid &= np.linalg.norm(apart_m, axis=1) < tuning.MAX_DISAGREEMENT_M
    # The fit knows only the one place that it found. The replay's sigma also covers the others.
    doubted = np.repeat(~valid[:, None], 3, axis=1)
    doubted[:, promised.stop :] = True
    span = 2 * round(tuning.HOLD_S / 2 / (t[1] - t[0])) + 1  # a brief search raises no such doubt
    usual_m = np.column_stack([median_filter(axis, span) for axis in replay[:, _SIGMA].T])
    sigma_m = np.where(
        doubted, np.maximum(sigma_m, np.minimum(usual_m, replay[:, _SIGMA])), sigma_m
    )
    return np.column_stack([position_m, curve(t, 1) * free, sigma_m, valid])


def _limits(settings: dict[str, Any]) -> Limits:
    low_m, high_m = np.reshape(settings["bounds_mm"] or [-np.inf] * 3 + [np.inf] * 3, (2, 3)) / 1000
    if settings["height_mm"] is not None:
        low_m[2] = high_m[2] = settings["height_mm"] / 1000
    return Limits(low_m, high_m)


def _guess_m(t: np.ndarray, replay: np.ndarray) -> np.ndarray:
    """Near valid fixes these are a better start than the rows of a search."""
    valid, position_m = replay[:, VALID] > 0, replay[:, _POSITION]
    if not valid.any():
        return position_m
    near = np.abs(t - t[valid][_nearest(t, t[valid])]) < tuning.HOLD_S
    return np.where(near[:, None], _resampled(t, t[valid], position_m[valid]), position_m)


def _nearest(t: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.searchsorted((times[1:] + times[:-1]) / 2, t)


def _resampled(t: np.ndarray, times: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(t, times, column) for column in values.T])
