"""explore.json: the trials that the explorer has shown, and where each price source's holdout begins."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from copulatrade.errors import InputError
from copulatrade.storage.atomic import replace_file_atomically
from copulatrade.storage.locks import hold_lock
from copulatrade.validation.trial_history import count_trials
from copulatrade.validation.trial_records import TRIAL_LOG_FILE, TrialLog, TrialRecord, read_trial_log


class HistoryStore:
    """The trial log of a directory. Each change is written at once, so several explorers can share it.

    Parameters
    ----------
    directory : Path
        The explorer's directory, which is created on the first write.
    """

    def __init__(self, directory: Path) -> None:
        self.path = directory / TRIAL_LOG_FILE
        self._log = TrialLog()
        self._counted_records, self._trial_count = self._log.records, 0
        self._file_state: tuple[int, int] | None = None

    @property
    def records(self) -> list[TrialRecord]:
        return self._read_log().records

    @property
    def trial_count(self) -> int:
        records = self.records
        if records is not self._counted_records:  # Each change replaces the list.
            self._counted_records, self._trial_count = records, count_trials(records)
        return self._trial_count

    def add_records(self, records: Iterable[TrialRecord]) -> None:
        """Store the records that are new.

        They are stored as automatic: the explorer cannot know what was tried elsewhere, so it declares no
        search. Their `unsaved` is dropped, because `--trials` would otherwise count once for each record.

        Parameters
        ----------
        records : iterable of TrialRecord
            Trials that are about to be shown.
        """
        stored_records = self.records
        candidates = (replace(record, automatic=True, unsaved=0) for record in records)
        if new_records := [record for record in candidates if record not in stored_records]:
            with self._edit_log() as log:
                log.records.extend(record for record in new_records if record not in log.records)

    def pin_cutoff(self, source_key: str, cutoff: str) -> str:
        """Return the stored cutoff of a price source, after storing `cutoff` if it has none.

        Parameters
        ----------
        source_key : str
            Identifies the price source.
        cutoff : str
            The last bar before the holdout. A stored one takes precedence, so that new bars do not move it.
        """
        with self._edit_log() as log:
            return log.cutoffs.setdefault(source_key, cutoff)

    def _read_log(self) -> TrialLog:
        if self.path.exists() and (file_state := self._get_file_state()) != self._file_state:
            self._log, self._file_state = read_trial_log(self.path), file_state
        return self._log

    def _get_file_state(self) -> tuple[int, int]:
        status = self.path.stat()
        return status.st_mtime_ns, status.st_size

    @contextmanager
    def _edit_log(self) -> Iterator[TrialLog]:
        """Yield a copy of the log under its lock, and then write it."""
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with hold_lock(self.path.with_name(f".{self.path.name}.lock"), self.path):
                stored = self._read_log()
                log = TrialLog(list(stored.records), dict(stored.cutoffs))
                yield log
                with replace_file_atomically(self.path) as temp_path:
                    temp_path.write_text(json.dumps(log.to_dict()), encoding="utf-8")
                self._log, self._file_state = log, self._get_file_state()
        except OSError as error:
            raise InputError(
                f"Cannot write the trial history {self.path}: {error.strerror}. Pass a writable DIRECTORY."
            ) from error
