"""The loader of the public functions' prices."""

import subprocess
import sys


def test_reading_prices_does_not_import_numba():
    code = (
        "import contextlib, sys, copulatrade as ct\nfrom copulatrade.cli.app import main\n"
        "print(ct.load_prices('sample', ['KO', 'PEP']).shape)\n"
        "with contextlib.suppress(SystemExit): main(['prices', '--data', 'sample', '--pair', 'KO,PEP'])\n"
        "print('numba' in sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.startswith("(8313, 2)\nsample: 8,313 bars")
    assert printed.endswith("False\n")
