"""Calibration and nightly risk: they build scenarios, price them, and add up the answers."""
