"""Options of the explorer's server."""

from dataclasses import dataclass

from copulatrade.config.options import OptionGroup, option


@dataclass(frozen=True)
class ServerOptions(OptionGroup):
    """The port of `explore`, and whether it opens a browser."""

    port: int = option(
        0, "The port on 127.0.0.1. With 0, a free one.", panel="Explorer", metavar="N", within=(0, 65535)
    )
    no_browser: bool = option(False, "Only print the address.", panel="Explorer")
