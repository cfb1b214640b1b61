"""Calibration of bivariate copulas on batches of windows.

`training` transforms the windows by their margins. `calibration` fits a named copula to them, through
`family_fitting` or `model_selection`. The result, in `forecasts`, computes mispricing indices on trading
bars.
"""
