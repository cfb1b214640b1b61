"""The `__module__` of classes loaded from plug-in files.

`dataclass` resolves string annotations through `sys.modules[cls.__module__]`. Pointing it here keeps the
plug-in file out of `sys.modules`. The classes cannot be imported from here, so Dask pickles them by value and
workers need no copy of the file.
"""

import dataclasses
import typing
from dataclasses import KW_ONLY, InitVar
from typing import ClassVar

__all__ = ["KW_ONLY", "ClassVar", "InitVar", "dataclasses", "typing"]
