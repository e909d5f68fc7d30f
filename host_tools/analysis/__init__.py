"""Bounds, survey, calibration, metrics and reports."""
