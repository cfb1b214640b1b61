"""Typed results of `fit`. Field names are the keys of fit.json, so they cannot be renamed."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

from copulatrade.errors import make_unknown_name_error

#: Dependence measures that are defined for each pair of assets.
PAIRWISE_MEASURES = ("tau", "lower_tail", "upper_tail", "lower_at_depth", "upper_at_depth")


@dataclass(frozen=True, kw_only=True)
class _StoredRecord:
    """A record that is stored as one JSON object."""

    #: Fields that are omitted from the object when they are None.
    _OPTIONAL_FIELDS: ClassVar[tuple[str, ...]] = ("matrices", "tau_gap", "tail_gap", "edges")

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """Build the record from its stored form.

        Parameters
        ----------
        stored : mapping
            Values by field name. Other keys are ignored.
        """
        return cls(**{entry.name: stored[entry.name] for entry in fields(cls) if entry.name in stored})

    def to_dict(self) -> dict[str, Any]:
        """Convert to the stored form."""
        values = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        return {
            key: value
            for key, value in values.items()
            if value is not None or key not in self._OPTIONAL_FIELDS
        }


@dataclass(frozen=True, kw_only=True)
class SampleMeasures(_StoredRecord):
    """Dependence in the sample. With more than two assets, each scalar is a mean over the pairs."""

    observations: int
    tau: float
    spearman: float
    #: Fraction of the sample that counts as a tail, and the tail dependence at that depth.
    tail_depth: float
    lower_at_depth: float
    upper_at_depth: float
    #: (asset_count, asset_count) matrices by measure. None for two assets.
    matrices: Mapping[str, Any] | None = None


@dataclass(frozen=True, kw_only=True)
class CopulaFit(_StoredRecord):
    """The results of one copula. A value that was not computed is None."""

    #: Family name, with `auto` resolved.
    family: str | None = None
    parameters: Mapping[str, float] | None = None
    n_parameters: int | None = None
    #: Whether the estimate was clamped to the family's parameter range.
    clamped: bool | None = None
    tau: float | None = None
    loglik: float | None = None
    aic: float | None = None
    bic: float | None = None
    hqic: float | None = None
    l2: float | None = None
    kendall: float | None = None
    #: Tail dependence in the limit, and at the sample's `tail_depth`.
    lower_tail: float | None = None
    upper_tail: float | None = None
    lower_at_depth: float | None = None
    upper_at_depth: float | None = None
    #: The bootstrap goodness-of-fit test, or else the reason that it was skipped.
    statistic: float | None = None
    p_value: float | None = None
    replicates: int | None = None
    untested: str | None = None
    #: Cause of a failed fit.
    failure: str | None = None
    #: Name and parameters of each ticker's margin.
    margins: Mapping[str, Mapping[str, Any]] | None = None
    #: Mean holdout log density, and the standard error of its difference from the best.
    log_score: float | None = None
    log_score_error: float | None = None
    #: For more than two assets: matrices by measure, and their root mean square errors against the sample's.
    matrices: Mapping[str, Any] | None = None
    tau_gap: float | None = None
    tail_gap: float | None = None
    #: For a vine: one record for each pair copula.
    edges: Any = None


@dataclass(frozen=True, kw_only=True)
class HoldoutSummary(_StoredRecord):
    """The number and first date of the holdout bars, and the copula with the highest log score."""

    observations: int
    first: str
    best: str


@dataclass(frozen=True, kw_only=True)
class FitSummary(_StoredRecord):
    """The content of fit.json."""

    version: str
    #: Serialized options, and metadata of the prices.
    config: Mapping[str, Any]
    data: Mapping[str, Any]
    warnings: list[str]
    notes: list[str]
    sample: SampleMeasures
    holdout: HoldoutSummary | None
    fits: Mapping[str, CopulaFit]
    #: Name of the copula with the lowest criterion.
    best: str | None
    verdict: str

    @property
    def tickers(self) -> list[str]:
        return self.data["tickers"]

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        holdout = stored.get("holdout")  # Release 0.1 stored none.
        return cls(
            **{key: stored[key] for key in ("version", "config", "data", "warnings", "best", "verdict")},
            notes=stored.get("notes", []),
            sample=SampleMeasures.from_dict(stored["sample"]),
            holdout=HoldoutSummary.from_dict(holdout) if holdout else None,
            fits={name: CopulaFit.from_dict(fit) for name, fit in stored["fits"].items()},
        )

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "sample": self.sample.to_dict(),
            "holdout": self.holdout.to_dict() if self.holdout else None,
            "fits": {name: fit.to_dict() for name, fit in self.fits.items()},
        }


def get_measure_matrix(record: SampleMeasures | CopulaFit, measure: str) -> list[list[float | None]]:
    """Return the (asset_count, asset_count) matrix of a dependence measure.

    Parameters
    ----------
    record : SampleMeasures or CopulaFit
        Measures of the sample or of one fit.
    measure : str
        Name of the measure, such as "tau".
    """
    scalars = {key: getattr(record, key) for key in PAIRWISE_MEASURES if hasattr(record, key)}
    matrices = record.matrices or {key: [[1, value], [value, 1]] for key, value in scalars.items()}
    if measure not in matrices:
        raise make_unknown_name_error("measure", measure, matrices)
    return matrices[measure]
