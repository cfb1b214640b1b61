"""`ct.load`: reopen a saved result."""

import os
from typing import Any

from copulatrade.config.messages import translate_errors
from copulatrade.workflows.locate import locate_result


@translate_errors
def load(folder: str | os.PathLike[str]) -> Any:
    """Reopen a saved result, with its tables, verdict and `plot`.

    Nothing is run, no price is read and no plug-in is imported.

    Parameters
    ----------
    folder : str or path-like
        An output directory. If it holds several results, the summary file of one, such as "out/run.json".

    Raises
    ------
    InputError
        If there is no result, or one of its files is missing, truncated or modified.
    """
    directory, summary_file = locate_result(folder)
    # Each workflow is imported on demand, since importing all of them takes seconds.
    match summary_file:
        case "run.json":
            from copulatrade.workflows.backtest.saved import SavedResult

            return SavedResult._load(directory)
        case "sweep.json":
            from copulatrade.workflows.sweep.saved import SavedSweep

            return SavedSweep._load(directory)
        case "screen.json":
            from copulatrade.workflows.screen.result import ScreenResult

            return ScreenResult._load(directory)
        case "compare.json":
            from copulatrade.workflows.compare.result import Comparison

            return Comparison._load(directory)
        case "track.json":
            from copulatrade.workflows.live.track import Track

            return Track._load(directory)
        case "fit.json":
            from copulatrade.workflows.fit.result import Fit

            return Fit._load(directory)
        case _:
            from copulatrade.workflows.reproduce.result import Reproduction

            return Reproduction._load(directory)
