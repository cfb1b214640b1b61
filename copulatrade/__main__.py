"""Entry point of `python -m copulatrade`."""

from copulatrade.cli.app import run_cli

if __name__ == "__main__":
    run_cli()
