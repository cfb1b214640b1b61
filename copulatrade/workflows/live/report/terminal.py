"""Terminal output of `track`."""

import textwrap

from copulatrade.reporting.terminal.table import print_table
from copulatrade.workflows.live.report.content import TrackContent

_MAX_PRINTED_ORDERS = 12


def print_track_record(content: TrackContent) -> None:
    """Print the findings and the tables.

    Parameters
    ----------
    content : TrackContent
        The track record.
    """
    print(f"{content.title} of {content.period}")
    for text in content.summary["findings"].values():
        print(f"\n{textwrap.fill(text, 100)}")
    for table in content.build_tables(_MAX_PRINTED_ORDERS).values():
        print()
        if table.rows:
            print_table(
                table.headers, table.rows, title=table.title, text_column_count=table.text_column_count
            )
        else:
            print(table.title)
        if table.note:
            print(table.note)
