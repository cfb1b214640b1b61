"""Backtest copula-based pairs trading, and learn how much of the result is luck."""

import lazy_loader

# The public names are listed in __init__.pyi and imported on first use, so `--help` imports no heavy library.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
