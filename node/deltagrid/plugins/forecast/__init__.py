"""Forecasts of irradiance, PV and load. Training needs the `forecast` extra; predicting, numpy."""
