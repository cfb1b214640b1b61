"""Seeded synthetic inputs of one size, each built on first use."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import pandas as pd

import copulatrade as ct
from benchmarks.scale import simulate_market

#: The first bar of live trading, shortly after the first training window.
TRADE_FROM = "1996-01-02"


@dataclass
class Inputs:
    """The inputs of every case. One dimension of each is proportional to `scale`.

    A file is named after its frame and its format, as in "pair.csv".
    """

    scale: float
    directory: Path
    #: Stops the servers that cases start.
    exit_stack: ExitStack = field(default_factory=ExitStack)

    def scale_count(self, count: int, minimum: int = 1) -> int:
        return max(round(count * self.scale), minimum)

    @cached_property
    def pair(self) -> pd.DataFrame:
        """Two tickers, with a year of training and 4 or 40 years of trading."""
        return simulate_market(253 + self.scale_count(1008), 2)

    @cached_property
    def assets(self) -> pd.DataFrame:
        """Five tickers on as many bars as `pair`."""
        return simulate_market(len(self.pair), 5)

    @cached_property
    def market(self) -> pd.DataFrame:
        """20 or 200 tickers over five years."""
        return simulate_market(min(len(self.pair), 1261), self.scale_count(20, minimum=18))

    @cached_property
    def universe(self) -> pd.DataFrame:
        """The tickers of 190 or 1,891 pairs."""
        return self.market.iloc[:, : round(19.6 * self.scale**0.5)]

    @cached_property
    def basket(self) -> pd.DataFrame:
        """5 or 50 tickers over five years."""
        return self.market.iloc[:, : self.scale_count(5, minimum=3)]

    @cached_property
    def wide(self) -> pd.DataFrame:
        """50 or 500 tickers over 20 years."""
        return simulate_market(max(len(self.pair), 5040 * (self.scale >= 1)), self.scale_count(50))

    @cached_property
    def minutes(self) -> pd.DataFrame:
        """Two tickers on 50,000 or 500,000 minute bars."""
        return simulate_market(self.scale_count(50_000), 2, "min")

    @cached_property
    def long(self) -> pd.DataFrame:
        """A fifth of `wide`, with a row for each date and ticker."""
        closes = self.wide.iloc[:, ::5].rename_axis(columns="ticker").stack()
        return closes.rename("close").reset_index("ticker")

    @cached_property
    def points(self) -> np.ndarray:
        """Pseudo-observations of shape (500 or 5,000, 4)."""
        returns = np.log(simulate_market(self.scale_count(500) + 1, 4)).diff().iloc[1:]
        return ct.copulas.pseudo_observations(returns.to_numpy())

    def get_file(self, name: str) -> Path:
        """Return the path of a price file, which is written on the first call."""
        if not (path := self.directory / name).exists():
            frame_name, _, suffix = name.partition(".")
            frame = getattr(self, frame_name).round(6).rename_axis("date")
            match suffix:
                case "parquet":
                    frame.to_parquet(path)
                case "xlsx":
                    frame.to_excel(path)
                case "json":
                    frame.reset_index().to_json(path, orient="records", date_format="iso")
                case "directory":
                    path.mkdir()
                    for ticker, close in frame.items():
                        fields = {
                            "open": close.shift(),
                            "high": close * 1.1,
                            "low": close * 0.9,
                            "close": close,
                        }
                        pd.DataFrame(fields | {"volume": 1000}).round(4).to_csv(path / f"{ticker}.csv")
                case "european.csv":
                    frame[::-1].to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
                case _:
                    frame.to_csv(path)
        return path

    @cached_property
    def fills(self) -> Path:
        """The orders of a backtest of `pair`, as a file of real fills."""
        orders = ct.backtest(self.pair, "T0,T1", copulas="student", trade_from=TRADE_FROM).orders
        orders[["date", "ticker", "shares", "price"]].to_csv(
            path := self.directory / "fills.csv", index=False
        )
        return path

    @cached_property
    def saved_runs(self) -> Path:
        """A directory of 3 or 30 saved backtests."""
        directory = self.directory / "runs"
        for index in range(self.scale_count(3, minimum=2)):
            result = ct.backtest(self.market, "T0,T1", params={"open": 0.3 + index / 50}, starts=0)
            result.save(directory / f"run{index}", report=False)
        return directory

    @cached_property
    def saved_run(self) -> Path:
        """A saved backtest of `pair`."""
        return ct.backtest(self.pair, "T0,T1").save(self.directory / "run", report=False)

    def make_output_path(self, name: str = "out") -> Path:
        """Return a new path with no saved results beside it, since those would count as trials."""
        return Path(mkdtemp(dir=self.directory), name)
