"""Inference from features of the data: probes, spectra and nonlinear forecasts."""
