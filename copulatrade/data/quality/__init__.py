"""The data-quality stage: which prices can be traded. `stage.py` applies the rules."""
