"""Map column names to roles, with patterns for European languages and the tables of `vendors`."""

import functools
import re
from enum import IntEnum, auto

from copulatrade.data.parsers.columns.vendors import ADJUSTED_QUALIFIERS, COLUMN_NAMES, IGNORED_QUALIFIERS
from copulatrade.data.parsers.table import fold_text, normalize_name


class Role(IntEnum):
    """What a column holds. Price roles come first, in order of preference."""

    ADJUSTED = auto()
    TOTAL = auto()  # a total return index
    CLOSE = auto()
    LAST = auto()
    SETTLEMENT = auto()
    PRICE = auto()
    VALUE = auto()
    RETURN = auto()
    OPEN = auto()
    ADJUSTED_OPEN = auto()
    HIGH = auto()
    LOW = auto()
    UNADJUSTED = auto()  # which implies that the plain close beside it is adjusted
    OTHER = auto()  # describes a bar but is not its price: volume, previous close
    DATE = auto()
    TIME = auto()
    TICKER = auto()
    IDENTIFIER = auto()
    NAME = auto()
    UNKNOWN = auto()


PRICE_ROLES = tuple(member for member in Role if member <= Role.VALUE)
#: The prices that are on the same basis as a plain open.
QUOTED_ROLES = (Role.CLOSE, Role.LAST, Role.SETTLEMENT, Role.PRICE)
FIELD_ROLES = tuple(member for member in Role if member <= Role.OTHER)

_PRICE = "(?:price|prices|px|kurs|preis|cours|prix|precio|prezzo|preco|cotacao|cotizacion|koers|prijs|cena)"
_CLOSE = (
    f"(?:{_PRICE}(?:de|di|of)?)?(?:close|closing|closelast|dlyclose|schluss|cloture|fermeture|fermer|cierre|"
    "cerrar|chiusura|fechamento|fechar|fecho|slot|zamknieci[ea]|stangnings?|slut|slutt|lukke|paatos|kapanis)"
    f"{_PRICE}?"
)
_LAST = (
    "(?:px)?(?:last|lasttraded?|zuletzt|letzter?|dernier|ultim[oa]|laatste|ostatnio|senaste|sidste|siste|"
    f"viimeisin|simdi){_PRICE}?|ltp"
)
_OPEN = (
    "(?:open|opening|openprc|eroe?ffn(?:ungs?)?|offnen|erster|ouv|ouverture|apertura|abertura|abrir|"
    "otwarci[ea]|acilis)"
)
_HIGH = "(?:high|askhi|hoch|hochst|(?:plus)?haut|maxim[oa]|massimo|max|hoog|hoogste|najwyzszy)"
_LOW = "(?:low|bidlo|tief|tiefst|(?:plus)?bas|minim[oa]|min|laag|laagste|najnizszy)"
_PREFIX = f"(?:px|dly|24h|{_PRICE}(?:de|di)?)?"
_ADJUSTED = (
    "(?:(?:split|dividend|div)?adj(?:usted|ustment)?|a[jg]{1,2}i?ust(?:e|ee|ad[oa]|at[oa])?|aj|ajus|agg|"
    "(?:bereinigt|berichtigt|angepasst)(?:er)?|ber|rettificat[oa]|aangepaste?|gecorrigeerde?|justerad|"
    "skorygowan[ey])"
)
_PREVIOUS = (
    "(?:prev(?:ious)?|pre|prior|yesterdays?|vortags?|vortages|vorige?|veille|anterior|precedente?)(?:day)?"
)
_OTHER = (
    f"(?:{_ADJUSTED}|{_PREFIX})(?:vol|volume[n]?|bid|ask|mid|vwap|tickvol(?:ume)?|spread|openint(?:erest)?|"
    "turnover|trades|dividends?|(?:stock)?splits?|capitalgains|shrout|marketcaps?|(?:total)?volumes?|umsatz|stucke?|wolumen)"
    f"{_PRICE}?|{_ADJUSTED}(?:{_HIGH}|{_LOW}){_PRICE}?"
    f"|{_PREVIOUS}{_ADJUSTED}?(?:{_CLOSE}|{_PRICE}|settle(?:ment)?)?|(?:{_CLOSE}|{_PRICE}){_PREVIOUS}"
    f"|(?:bid|ask)(?:open|high|low|close)|(?:open|high|low|close)(?:bid|ask)|closetime"
)
_PATTERNS = {
    Role.ADJUSTED: f"{_ADJUSTED}(?:{_CLOSE}|{_PRICE}|prc)|(?:{_CLOSE}|{_PRICE}){_ADJUSTED}|adjusted",
    Role.OPEN: f"{_PREFIX}{_OPEN}{_PRICE}?",
    Role.ADJUSTED_OPEN: f"{_ADJUSTED}{_OPEN}{_PRICE}?|{_PREFIX}{_OPEN}{_ADJUSTED}",
    Role.HIGH: f"{_PREFIX}{_HIGH}{_PRICE}?",
    Role.LOW: f"{_PREFIX}{_LOW}{_PRICE}?",
    Role.UNADJUSTED: f"(?:unadj(?:usted)?|raw){_CLOSE}|{_CLOSE}(?:unadj(?:usted)?|raw)",
    Role.OTHER: _OTHER,
    Role.CLOSE: _CLOSE,
    Role.LAST: _LAST,
    Role.SETTLEMENT: f"(?:px|daily|official)?(?:settle|settlement){_PRICE}?",
    Role.PRICE: f"{_PRICE}|nav|netassetvalue|(?:dly|mth|alt)?prc",
    Role.VALUE: "value|wert|valeur|valor|valore|waarde|level|rate",
    Role.RETURN: "(?:dly|mth|daily|monthly|log|simple|total|excess|pct|[ve]w)?(?:ret[dx]?|returns?|change|"
    "chg)(?:pct)?|rendite|rendement|rendimento|retorno|rentabilidad|var|variation|variacion",
    Role.DATE: "(?:trade|trading|price|data|observation|asof|quote|bar)?(?:dates?|day)|date(?:and)?time|"
    "timestamp|ts|dt|(?:open|gmt|local|utc|start)time|timeopen|unix(?:time(?:stamp)?)?|epoch|(?:dly|"
    "mth)?caldt|datum|fecha|data|dato|tag|jour|dia|giorno|handelstag|seance|tarih|paivamaara|"
    "month|period|week|year",
    Role.TIME: "time|hour|zeit|uhrzeit|heure|hora|ora|tijd|tid|czas",
    Role.TICKER: "(?:stock|ticker|trading|act)?(?:tickers?|symbols?)|tic|sym|ric|(?:ts|stock|security)?code|"
    "symbole|simbolo|symbool|kurzel|codigo|codice",
    Role.IDENTIFIER: "l?permno|gvkey|isin|n?cusip|sedol|figi|wkn|id|"
    "(?:sec|security|stock|instrument|asset)id",
    Role.NAME: "(?:company|security|stock|asset)?name|company|security|instrument|stock|asset|pair|"
    "coin|nom|nombre|nome|naam|aktie|wertpapier|titre|titolo|ativo|activo|accion|aandeel",
}
_ROLE_PATTERN = re.compile("|".join(f"(?P<{role.name}>{pattern})" for role, pattern in _PATTERNS.items()))
_UNIT = re.compile(r"[(\[].*?[)\]]|^\d[ab]?\. |[ _](?:in )?(?:usd|eur|gbp|gbx|chf|inr|jpy|utc|gmt)$")


def get_name_variants(name: str) -> tuple[str, str]:
    """Return a normalized name with and without its unit.

    Parameters
    ----------
    name : str
        Column name, such as "Close (USD)".
    """
    return normalize_name(name), normalize_name(_UNIT.sub("", fold_text(name).strip()))


@functools.cache
def _build_role_lookup() -> dict[str, Role]:
    return {
        normalize_name(word): Role[role_name]
        for table in COLUMN_NAMES.values()
        for role_name, words in table.items()
        for word in words.split()
    }


_IGNORED_QUALIFIER, _ADJUSTED_QUALIFIER = (
    re.compile(fold_text(IGNORED_QUALIFIERS)),
    re.compile(fold_text(ADJUSTED_QUALIFIERS)),
)
_ADJUSTED_ROLES = dict.fromkeys(QUOTED_ROLES, Role.ADJUSTED) | {Role.OPEN: Role.ADJUSTED_OPEN}
_ADJUSTED_ROLES |= dict.fromkeys((Role.HIGH, Role.LOW), Role.OTHER)


@functools.lru_cache(maxsize=16384)
def classify_column(name: str) -> Role:
    """Return the role of a column name, ignoring case, accents, punctuation and units.

    Parameters
    ----------
    name : str
        Column name.
    """
    if len(name) > 120:
        return Role.UNKNOWN
    text, qualifier_count = _ADJUSTED_QUALIFIER.subn("", _IGNORED_QUALIFIER.sub("", fold_text(name)))
    # A bracket usually holds a unit, but "Close (adjusted)" and "Close (previous)" mean what they say.
    for variant in dict.fromkeys(get_name_variants(text)):
        match = _ROLE_PATTERN.fullmatch(variant)
        if column_role := _build_role_lookup().get(variant) or (match and Role[str(match.lastgroup)]):
            column_role = _ADJUSTED_ROLES.get(column_role, column_role) if qualifier_count else column_role
            return Role.RETURN if "%" in name and column_role in PRICE_ROLES else column_role
    if bilingual := re.fullmatch(r"([^ -~]+)[\W_]*([A-Za-z][ -~]*)", name):  # the same thing in two languages
        native_role, english_role = classify_column(bilingual[1]), classify_column(bilingual[2])
        if native_role is english_role or (native_role in PRICE_ROLES and english_role in PRICE_ROLES):
            return native_role
    return Role.RETURN if "%" in name else Role.UNKNOWN


def are_bar_fields(names: list[str]) -> bool:
    """Check whether names are the fields of one security. LOW, OPEN and NAV are also tickers.

    Parameters
    ----------
    names : list of str
        Names of the value columns.
    """
    fields = [name for name in names if classify_column(name) in FIELD_ROLES]
    if any(
        classify_column(name) < Role.VALUE and (len(name) > 4 or name.istitle() or not name.isascii())
        for name in fields
    ):
        return True
    if {Role.OPEN, Role.HIGH, Role.LOW} <= {classify_column(name) for name in fields if len(name) > 4}:
        return True
    return 2 * len(fields) > len(names) and not set(fields) <= {"LOW", "OPEN"}


def is_ticker_like(name: str) -> bool:
    """Check whether a name has the form of a ticker: KO, 7203.T, .SPX, EUR=, CLc1 or VOD LN Equity.

    Parameters
    ----------
    name : str
        Column or sheet name.
    """
    return bool(re.fullmatch(r"[.^]?[A-Z0-9&]{1,7}(?:c\d+|[-.=/:_ <][\w .=>]{0,16})?", name, re.ASCII))


def may_be_adjusted_close(name: str) -> bool:
    """Check whether an unrecognized name suggests an adjusted close.

    Parameters
    ----------
    name : str
        Column name.
    """
    text = fold_text(name)
    if re.search("open|high|low|vol|prev|factor|ratio|unadj", text):
        return False
    return bool(re.search("adj|ajust|bereinigt", text) and re.search(f"{_CLOSE}|{_PRICE}", text))


@functools.lru_cache(maxsize=16384)
def split_ticker_and_field(name: str) -> tuple[str, str] | None:
    """Split a compound column name into (ticker, field), or return None.

    Parameters
    ----------
    name : str
        A name such as KO.Adjusted, Close_KO or ('Close', 'KO'), or a multi-line cell.
    """
    if len(lines := [line.strip() for line in re.split(r"[\r\n|]+", name)]) > 1:
        for ticker, rest in ((lines[-1], lines[:-1]), (lines[0], lines[1:])):
            for field in ("\n".join(rest), rest[0]):
                if (
                    classify_column(field) in FIELD_ROLES
                    and classify_column(name) not in FIELD_ROLES
                    and is_ticker_like(ticker)
                ):
                    return ticker, field
    if len(name) > 100 or classify_column(name) in FIELD_ROLES:
        return None
    pair = re.fullmatch(r"\('(.+)', '(.+)'\)|(.+?) ?\((.+)\)", name)
    splits = [
        (name[: separator.start()], name[separator.end() :]) for separator in re.finditer(r"[\s_.:|-]+", name)
    ]
    splits = [(pair[1] or pair[3], pair[2] or pair[4])] if pair else splits
    candidates = [
        (a, b) for split in splits for a, b in (split, split[::-1]) if a and classify_column(b) in FIELD_ROLES
    ]
    # LOW_Close is the close of Lowe's, and KO_Adj_Close is not the close of KO_Adj.
    return max(candidates, key=lambda parts: (len(parts[1]), -classify_column(parts[1])), default=None)
