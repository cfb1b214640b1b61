"""Windows, the choice of pair or basket, calibration, mispricing and signals."""
