"""The typed content of compare.json."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

from copulatrade.stats.metrics import METRIC_NAMES

#: Metrics that an equity curve determines. Trade metrics are unavailable for a subperiod.
CURVE_METRICS = METRIC_NAMES[: METRIC_NAMES.index("trades")]

type OptionValue = str | float | bool | None


@dataclass(frozen=True)
class RowPerformance:
    """A row's rank and metrics, measured from bar `first` to bar `last`."""

    #: 1 for the highest Sharpe ratio. None outside the common period, or without trades in it.
    rank: int | None
    #: None if the row was not tested.
    in_confidence_set: bool | None
    first: str | None
    last: str
    #: By name in `CURVE_METRICS`. An undefined value is None.
    metrics: Mapping[str, float | None]


@dataclass(frozen=True)
class ComparisonRow:
    """One copula of one compared result: a row of compare.csv."""

    name: str
    entry_name: str
    #: "run", "sweep" or "screen".
    kind: str
    copula: str
    trial_count: int
    performance: RowPerformance


@dataclass(frozen=True)
class PeriodSummary:
    """The common period. Field names are stored."""

    first: str
    last: str
    bars: int
    periods_per_year: float
    #: Names of the entries that traded in it.
    folders: list[str]


@dataclass(frozen=True)
class ComparisonSummary:
    """The ranking and the verdict of a comparison."""

    version: str
    period: PeriodSummary | None
    #: By entry name, the options that differ between entries.
    options: dict[str, dict[str, OptionValue]]
    #: Ranked rows first, best first.
    rows: list[ComparisonRow]
    trial_count: int
    #: The best row's tests, corrected for all trials. None if nothing is ranked.
    significance: dict[str, Any] | None
    verdict: str
    #: The verdict's `answer`, `conclusion` and `statistics`. None if nothing was tested.
    verdict_parts: dict[str, str] | None
    findings: dict[str, str]
    #: Serialized `TrialRecord` objects.
    trial_records: list[dict[str, Any]]
    warnings: list[str]
    notes: list[str]

    @property
    def best(self) -> str | None:
        """Name of the row with rank 1."""
        return self.rows[0].name if self.rows and self.rows[0].performance.rank else None

    def to_dict(self) -> dict[str, Any]:
        """Convert to the mapping that compare.json stores."""
        return {
            "version": self.version,
            "folders": list(self.options),
            "period": asdict(self.period) if self.period else None,
            "options": self.options,
            "rows": list(map(self._serialize_row, self.rows)),
            "best": self.best,
            "trials": self.trial_count,
            "significance": self.significance,
            "verdict": self.verdict,
            **({"verdict_parts": self.verdict_parts} if self.verdict_parts else {}),
            "findings": self.findings,
            "after": self.trial_records,
            "warnings": self.warnings,
            "notes": self.notes,
        }

    def _serialize_row(self, row: ComparisonRow) -> dict[str, OptionValue]:
        performance = asdict(row.performance)
        metrics = performance.pop("metrics")
        labels = {"name": row.name, "folder": row.entry_name, "kind": row.kind, "copula": row.copula}
        return {**labels, **self.options[row.entry_name], "trials": row.trial_count, **performance, **metrics}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """Build a summary from the output of `to_dict`.

        Parameters
        ----------
        stored : mapping
            The content of compare.json.
        """
        return cls(
            version=stored["version"],
            period=PeriodSummary(**stored["period"]) if stored["period"] else None,
            options=stored["options"],
            rows=list(map(_parse_row, stored["rows"])),
            trial_count=stored["trials"],
            significance=stored["significance"],
            verdict=stored["verdict"],
            verdict_parts=stored.get("verdict_parts"),
            findings=stored["findings"],
            trial_records=stored["after"],
            warnings=stored["warnings"],
            notes=stored.get("notes", []),
        )


def _parse_row(row: Mapping[str, Any]) -> ComparisonRow:
    metrics = {key: row[key] for key in CURVE_METRICS}
    performance = RowPerformance(row["rank"], row["in_confidence_set"], row["first"], row["last"], metrics)
    return ComparisonRow(row["name"], row["folder"], row["kind"], row["copula"], row["trials"], performance)
