"""The typed content of reproduce.json."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

from copulatrade.data.calendar import format_timestamp
from copulatrade.data.checks import compute_checksum
from copulatrade.diagnostics import split_diagnostics
from copulatrade.version import __version__
from copulatrade.workflows.reproduce import published
from copulatrade.workflows.reproduce.audit import AuditResult, AuditStep, CopulaFit
from copulatrade.workflows.reproduce.paper_prices import is_paper_prices

#: Table 1's columns, by copula.
type Table1 = dict[str, dict[str, float]]


@dataclass(frozen=True)
class PriceSummary:
    """The two price series and their split. Field names are stored."""

    source: str
    #: The target, then its hedge.
    tickers: list[str]
    #: Whether these are the paper's prices.
    paper: bool
    first: str
    train_end: str
    last: str
    bars: int
    checksum: str
    #: Number of donors, if the hedge was fitted.
    donors: int | None = None
    #: The rule parameters that were given, as text such as "open=0.4, stop=inf".
    params: str = ""

    @property
    def is_comparable(self) -> bool:
        """Whether the prices, the split and the rule are the paper's."""
        return self.paper and self.train_end == published.TRAIN_END and not self.params

    @property
    def departure(self) -> str:
        """What differs from the paper, if the prices are the paper's but the result is not comparable."""
        return "other parameters" if self.params else "another split"


@dataclass(frozen=True)
class StepSummary:
    """The results of one audit step, by copula. Field names are stored."""

    step: str
    description: str
    sharpe: dict[str, float]
    total_return_pct: dict[str, float]


@dataclass(frozen=True)
class ReproductionSummary:
    """Table 1 as published and as reproduced, and the audit."""

    version: str
    data: PriceSummary
    warnings: list[str]
    notes: list[str]
    credit: str
    published: Table1
    reproduced: Table1
    #: Reproduced minus published. None unless `data.is_comparable`.
    differences: Table1 | None
    #: The departures reverted cumulatively, and each on its own.
    steps: list[StepSummary]
    isolated_steps: list[StepSummary]
    fits: dict[str, CopulaFit]

    def to_dict(self) -> dict[str, Any]:
        """Convert to the mapping that reproduce.json stores."""
        return {
            "version": self.version,
            "data": {key: value for key, value in asdict(self.data).items() if key != "params" or value},
            "warnings": self.warnings,
            "notes": self.notes,
            "credit": self.credit,
            "published": self.published,
            "reproduced": self.reproduced,
            "differences": self.differences,
            "audit": list(map(asdict, self.steps)),
            "alone": list(map(asdict, self.isolated_steps)),
            "fits": {name: asdict(fit) for name, fit in self.fits.items()},
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """Build a summary from the output of `to_dict`.

        Parameters
        ----------
        stored : mapping
            The content of reproduce.json.
        """
        data = PriceSummary(**stored["data"])
        return cls(
            version=stored["version"],
            data=data,
            warnings=stored["warnings"],
            notes=stored.get("notes", []),
            credit=stored["credit"],
            published=stored["published"],
            reproduced=stored["reproduced"],
            # Earlier releases also stored differences for a split that is not the paper's.
            differences=stored["differences"] if data.is_comparable else None,
            steps=[StepSummary(**step) for step in stored["audit"]],
            isolated_steps=[StepSummary(**step) for step in stored["alone"]],
            fits={name: CopulaFit(**fit) for name, fit in stored["fits"].items()},
        )

    @classmethod
    def from_audit(cls, audit: AuditResult, source: str, warnings: Sequence[str]) -> Self:
        """Summarize an audit.

        Parameters
        ----------
        audit : AuditResult
            Table 1 and its audit.
        source : str
            Where the prices came from.
        warnings : sequence of str
            Warnings and notes about the prices.
        """
        prices = audit.prices
        main_warnings, notes = split_diagnostics([*warnings, *audit.warnings])
        data = PriceSummary(
            source=source,
            tickers=list(prices.columns),
            paper=is_paper_prices(prices),
            first=format_timestamp(prices.index[0]),
            train_end=format_timestamp(audit.train_end),
            last=format_timestamp(prices.index[-1]),
            bars=len(prices),
            checksum=compute_checksum(prices),
            donors=None if audit.weights is None else len(audit.weights),
            params=", ".join(f"{name}={value}" for name, value in audit.params.items()),
        )
        differences = {
            name: {column: value - published.TABLE[name][column] for column, value in row.items()}
            for name, row in audit.table.items()
            if name in published.TABLE
        }
        return cls(
            version=__version__,
            data=data,
            warnings=main_warnings,
            notes=notes,
            credit=published.CREDIT,
            published=published.TABLE,
            reproduced=audit.table,
            differences=differences if data.is_comparable else None,
            steps=list(map(_summarize_step, audit.steps)),
            isolated_steps=list(map(_summarize_step, audit.isolated_steps)),
            fits=audit.fits,
        )


def _summarize_step(step: AuditStep) -> StepSummary:
    return StepSummary(step.key, step.description, step.sharpe.to_dict(), step.curves.iloc[-1].to_dict())
