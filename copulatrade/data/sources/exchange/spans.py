"""Set operations on half-open intervals of Unix time, in milliseconds."""

from collections.abc import Iterable

#: Inclusive start and exclusive end.
type Span = tuple[int, int]


def subtract_spans(span: Span, covered: Iterable[Span]) -> list[Span]:
    """Return the uncovered parts of a span, in ascending order.

    Parameters
    ----------
    span : Span
        Range to subtract from.
    covered : iterable of Span
        Ranges to subtract.
    """
    cursor, end = span
    gaps = []
    for covered_start, covered_end in sorted(covered):
        gaps.append((cursor, min(covered_start, end)))
        cursor = max(cursor, covered_end)
    return [(start, stop) for start, stop in [*gaps, (cursor, end)] if start < stop]


def merge_spans(spans: Iterable[Span]) -> list[Span]:
    """Return a union as disjoint, non-empty spans in ascending order.

    Parameters
    ----------
    spans : iterable of Span
        Ranges in any order.
    """
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], end)
        elif start < end:
            merged.append((start, end))
    return merged
