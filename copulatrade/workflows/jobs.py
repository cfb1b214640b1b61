"""Resumable jobs: work split into chunks, run on threads or on Dask, and checkpointed."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from copulatrade import progress
from copulatrade.config.backtest import BacktestConfig
from copulatrade.engine.inputs import BacktestData
from copulatrade.parallel.base import Executor
from copulatrade.storage.checkpoints import ChunkStore, JobSpec, open_chunk_store
from copulatrade.workflows.executors import open_backtest_executor
from copulatrade.workflows.request import Request
from copulatrade.workflows.resuming import attach_inputs, load_stored_inputs


class Job[Chunk](ABC):
    """A job over indexed units, such as a sweep's points. A chunk holds the results of some units.

    Parameters
    ----------
    request : Request
        Parsed options.
    work : Work
        Identity of the job, which a checkpoint must match.
    load_inputs : callable
        Loads the input data, unless the output directory already stores it.
    out : Path or None
        Output directory.
    overwrite : bool
        Whether to discard existing checkpoints.
    """

    #: Words of the progress message, such as "Sweeping" and "point".
    progress_label: str
    unit_name: str
    #: Prefix of a new output directory's name, and the number of units.
    name: str
    unit_count: int
    #: Computes the chunk of one task. It may run in another thread or process.
    run_chunk: Callable[..., Chunk]

    def __init__(
        self,
        request: Request,
        work: JobSpec,
        load_inputs: Callable[[], BacktestData],
        out: Path | None,
        overwrite: bool,
    ) -> None:
        self._cluster, self._work, self._output_directory, self._overwrite = (
            request.cluster,
            work,
            out,
            overwrite,
        )
        self._request_config = request.config
        self._source = request.loader.source if request.loader.frame is None else None
        stored_inputs = (
            load_stored_inputs(work, request.config, out, self._source) if out and not overwrite else None
        )
        self.uses_stored_prices = stored_inputs is not None
        self.inputs = stored_inputs or load_inputs()

    @abstractmethod
    def iter_tasks(self, finished: np.ndarray, pool: Executor) -> Iterator[tuple[Any, ...]]:
        """Yield the arguments of `run_chunk` for the unfinished units.

        Parameters
        ----------
        finished : ndarray of int
            Indices of the finished units.
        pool : Executor
            The executor that will run the tasks.
        """

    @abstractmethod
    def get_unit_indices(self, chunk: Chunk) -> np.ndarray:
        """Return the indices of the units in a chunk.

        Parameters
        ----------
        chunk : Chunk
            Result of `run_chunk`.
        """

    @abstractmethod
    def serialize_chunk(self, chunk: Chunk) -> dict[str, np.ndarray]:
        """Convert a chunk to its stored arrays. A change to them needs a new engine version.

        Parameters
        ----------
        chunk : Chunk
            Result of `run_chunk`.
        """

    @abstractmethod
    def deserialize_chunk(self, arrays: Mapping[str, np.ndarray]) -> Chunk:
        """Rebuild a chunk from a checkpoint.

        Parameters
        ----------
        arrays : mapping of str to ndarray
            Result of `serialize_chunk`.
        """

    def list_configs(self) -> list[BacktestConfig]:
        """List the options of the backtests that the chunks run."""
        return [self._request_config]

    def open_store(self) -> AbstractContextManager[ChunkStore]:
        """Open the checkpoint store in the output directory."""
        work = attach_inputs(self._work, self.inputs, self._source)
        return open_chunk_store(self._output_directory, self.name, work, self._overwrite)

    def run(self, store: ChunkStore | None) -> tuple[list[Chunk], int]:
        """Run the unfinished units. Return all chunks, and the number of units that were resumed.

        Parameters
        ----------
        store : ChunkStore or None
            Checkpoint store, to which each new chunk is saved.
        """
        chunks = [self.deserialize_chunk(arrays) for arrays in store.read_chunks()] if store else []
        finished = np.unique(np.concatenate([np.empty(0, dtype=int), *map(self.get_unit_indices, chunks)]))
        finished_count = len(finished)
        if finished_count < self.unit_count:
            with open_backtest_executor(self._cluster, self.list_configs()) as executor:
                for chunk in executor.starmap(self.run_chunk, self.iter_tasks(finished, executor)):
                    units = np.unique(self.get_unit_indices(chunk))
                    if store:
                        store.save_chunk(f"{units[0]:06d}", self.serialize_chunk(chunk))
                    chunks.append(chunk)
                    finished_count += len(units)
                    # Report only after the first chunk, whose imports would inflate the time estimate.
                    progress.report_progress(
                        f"{self.progress_label} {self.unit_name}s", finished_count, self.unit_count
                    )
        return chunks, len(finished)
