import dataclasses
import json
import subprocess
import sys
from datetime import date, datetime
from pathlib import Path

import pytest

from copulatrade.config.source import SourceOptions
from copulatrade.errors import InputError


def test_source_accepts_toml_types_and_round_trips_through_json():
    source = SourceOptions(data=Path("a.csv"), start=date(2020, 1, 2), end=2021, decimal=",", price_column=5)
    assert (source.data, source.start, source.decimal) == (("a.csv",), "2020-01-02", "comma")
    assert SourceOptions(**json.loads(json.dumps(dataclasses.asdict(source)))) == source


@pytest.mark.parametrize(
    ("text", "first", "stop"),
    [
        ("2020", (2020, 1, 1), (2021, 1, 1)),
        ("2020-02", (2020, 2, 1), (2020, 3, 1)),
        ("2020-12-31", (2020, 12, 31), (2021, 1, 1)),
        ("20200229", (2020, 2, 29), (2020, 3, 1)),
        ("2020-01-02 09:30", (2020, 1, 2, 9, 30), (2020, 1, 2, 9, 30, 0, 1)),
    ],
)
def test_date_bound_covers_its_whole_period(text, first, stop):
    assert SourceOptions(start=text, end=text).date_range == (datetime(*first), datetime(*stop))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "01/02/2020"}, "YYYY-MM-DD"),
        ({"end": "2020-02-30"}, "--end"),
        ({"start": "2021", "end": "2020"}, "is after"),
        ({"interval": "1w"}, "1wk"),
        ({"refresh": True, "offline": True}, "Drop one"),
        ({"offline": "no"}, "true or false"),
        ({"data": [""]}, "--data"),
        ({"data": 3}, "--data"),
        ({"date_format": "dd/mm/yyyy"}, "%d/%m/%Y"),
        ({"encoding": "klingon"}, "--encoding"),
        ({"encoding": "hex"}, "--encoding"),
        ({"timezone": "Mars"}, "--timezone"),
        ({"duplicates": "mean"}, "first, last"),
    ],
)
def test_invalid_source_option_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        SourceOptions(**options)


def test_source_module_does_not_import_numpy():
    code = "import sys, copulatrade.config.source; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2]).returncode == 0
