import numpy as np
import pandas as pd
import pytest

from copulatrade.data.parsers.columns.roles import classify_column
from copulatrade.data.parsers.columns.vendors import COLUMN_NAMES
from copulatrade.data.sample import sample_prices
from copulatrade.errors import InputError

FINNISH = {"Open": "Avaus", "High": "Ylin", "Low": "Alin", "Close": "Loppu", "Volume": "Vaihto"}


def test_each_vendor_column_name_has_one_role():
    for table in COLUMN_NAMES.values():
        for role_name, words in table.items():
            assert {word: classify_column(word).name for word in words.split()} == dict.fromkeys(
                words.split(), role_name
            )


@pytest.mark.parametrize(
    ("encoding", "header", "date_format"),
    [
        ("gbk", "交易日期,开盘,最高,最低,收盘,成交量(手)", "%Y-%m-%d"),
        ("gbk", "时间,开盘价(元),最高价(元),最低价(元),收盘价(前复权),总手", "%Y/%m/%d"),
        ("gbk", "日期Date,开盘Open,最高High,最低Low,收盘Close,成交量Volume", "%Y%m%d"),
        ("big5", "日期,開盤價,最高價,最低價,收盤價,成交股數", "%Y/%m/%d"),
        ("shift_jis", "日付,始値,高値,安値,終値,出来高", "%Y年%m月%d日"),
        ("euc_kr", "일자,시가,고가,저가,종가,거래량", "%Y년 %m월 %d일"),
        ("utf-8-sig", "날짜,시가,고가,저가,종가,거래량", "%Y- %m- %d"),
        ("cp1251", "Дата,Откр.,Макс.,Мин.,Цена закрытия,Объём", "%d.%m.%Y"),
    ],
)
def test_non_latin_header_is_recognized(read, bars, encoding, header, date_format):
    data = read(f"{header}\n{bars.to_csv(header=False, date_format=date_format)}".encode(encoding))
    assert (data.columns, data.warnings) == ({"file": header.split(",")[4]}, [])
    assert data.prices["file"].to_dict() == bars["Close"].to_dict()


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gbk", ["贵州茅台", "中国平安", "招商银行"]),
        ("shift_jis", ["トヨタ自動車", "ソニーグループ", "任天堂"]),
        ("euc_kr", ["삼성전자", "현대자동차", "한국전력"]),
        ("cp1251", ["Газпром", "Сбербанк", "Лукойл"]),
        ("cp1252", ["Nestlé", "Société Générale", "Ørsted"]),
    ],
)
def test_encoding_is_detected_from_tickers(read, encoding, names):
    data = read(f"Date,{','.join(names)}\n2020-01-02,1,2,3".encode(encoding))
    assert list(data.prices) == names and "--encoding" in data.warnings[0]


def test_misdetected_header_warns_and_encoding_option_fixes_it(read, bars):
    """The detector reads this EUC-JP header, which has no kana, as GB18030."""
    rows = bars.to_csv(header=False, date_format="%Y/%m/%d")
    content = f"日付,始値,高値,安値,調整後終値,出来高\n{rows}".encode("euc_jp")
    assert "pass --encoding" in read(content).warnings[-1]
    data = read(content, encoding="euc_jp")
    assert (data.columns, data.warnings) == ({"file": "調整後終値"}, [])
    assert data.prices["file"].to_dict() == bars["Close"].to_dict()


def test_weekday_suffix_of_japanese_date_is_ignored(read, bars):
    assert read(bars.to_csv(date_format="%Y/%m/%d(月)")).prices.index.equals(bars.index)


def test_numeric_codes_and_grouped_integers_parse_in_chinese_table(read):
    text = "日期,股票代码,名称,收盘价\n" + "".join(
        f'2020-01-0{day},\'{code},{name},"3,40{day}"\n' for day in (2, 3) for code, name in [("000001", "甲")]
    )
    assert read(text).prices.to_dict("list") == {"000001": [3402, 3403]}


def read_unless_ambiguous(read, texts, **options):
    """Read each text by seed. Detection is statistical, and about 1% of tables require --price-column."""
    results, errors = {}, []
    for seed, text in texts.items():
        try:
            results[seed] = read(text, **options)
        except InputError as error:
            errors.append(str(error))
    assert len(errors) <= 1 and all("--price-column" in error for error in errors)
    return results


def test_ohlc_with_unknown_names_is_detected_from_values(read, make_bars):
    texts = {}
    for seed in range(160, 190):
        bars, order = make_bars(seed), np.random.default_rng(seed).permutation(list(FINNISH))
        table = bars[order].assign(Keski=bars.iloc[:, :4].mean(axis=1).round(2)).rename(columns=FINNISH)
        texts[seed] = table[:: (-1) ** seed].rename_axis("Pvm").to_csv()
    for seed, data in read_unless_ambiguous(read, texts, opens=True).items():
        assert data.columns == {"file": "Loppu"} and "bound each other" in data.warnings[0]
        assert data.opens["file"].tolist() == make_bars(seed)["Open"].tolist()


def test_long_table_with_unknown_names_is_read(read, make_bars):
    table = pd.concat({"AAA": make_bars(1), "BBB": make_bars(2)}, names=["Tunnus"]).sort_index(level=1)
    assert read(table.rename(columns=FINNISH).to_csv()).columns == {"AAA": "Loppu", "BBB": "Loppu"}


def test_short_table_requires_ohlc_order_or_price_column(read, bars):
    few = bars[:5].rename(columns=FINNISH)
    assert read(few.to_csv()).columns == {"file": "Loppu"}
    with pytest.raises(InputError, match="--price-column"):
        read(few[["Loppu", "Avaus", "Ylin", "Alin"]].to_csv())


def test_sample_stocks_are_not_detected_as_ohlc(read):
    sample, texts = sample_prices(), {}
    for seed in range(110, 140):
        rng = np.random.default_rng(seed)
        prices = sample[rng.integers(8000) :].iloc[: rng.integers(20, 300), rng.permutation(20)[:6]]
        texts[seed] = prices.set_axis(list("uvwxyz"), axis=1).to_csv()
    assert all(len(data.columns) == 6 for data in read_unless_ambiguous(read, texts).values())


def test_futures_curve_is_not_detected_as_ohlc(read, bars):
    curve = pd.DataFrame({f"CL{month}": bars["Close"] + 0.2 * month for month in range(1, 5)})
    assert list(read(curve.to_csv()).prices) == list(curve)


def test_commodity_grades_remain_separate_series(read, bars):
    grades = pd.DataFrame(
        {name: bars["Close"] + 0.2 * n for n, name in enumerate(["Dubai", "Oman", "Urals", "Brent"])}
    )
    data = read(grades.to_csv())
    assert list(data.prices) == list(grades) and "different series" in data.warnings[0]


@pytest.mark.parametrize(
    ("close", "adjusted"),
    [
        ("Cierre*", "Cierre ajus.**"),
        ("Schluss*", "Berichtigter Schluss**"),
        ("收市*", "經調整收市價**"),
        ("שער נעילה", "שער נעילה מתואם"),
    ],
)
def test_translated_adjusted_close_is_preferred(read, bars, close, adjusted):
    table = bars.assign(**{adjusted: 0.9 * bars["Close"]}).rename(columns={"Close": close})
    assert read(table.to_csv()).prices["file"].tolist() == pytest.approx(table[adjusted].tolist())


@pytest.mark.parametrize("names", [["Open", "High", "Low", "Close"], ["Awal", "Atas", "Bawah", "Akhir"]])
def test_adjusted_close_with_unknown_name_warns(read, bars, names):
    table = bars.set_axis([*names, "Volume"], axis=1)
    warning_text = " ".join(read(table.assign(Sesuai=0.9 * bars["Close"]).to_csv()).warnings)
    assert "If Sesuai is the adjusted close, pass --price-column 7." in warning_text
    assert "adjusted close" not in " ".join(read(table.assign(Nilai=1e6 * bars["Close"]).to_csv()).warnings)


@pytest.mark.parametrize(
    ("date_format", "options"),
    [("%d/%m/{}", {}), ("{}-%m-%d", {}), ("%d/%m/{}", {"date_format": "%d/%m/%Y"})],
)
def test_buddhist_era_years_are_converted(read, bars, date_format, options):
    table = bars.set_axis([day.strftime(date_format).format(day.year + 543) for day in bars.index])
    assert read(table.rename_axis("วันที่").to_csv(), **options).prices.index.equals(bars.index)
