"""Column names and conventions by language and vendor. To support another, add entries to these tables."""

#: Column names by their `Role`. Case, accents, spaces and punctuation do not count, and are left out here.
COLUMN_NAMES = {
    "Chinese": {
        "DATE": "日期 交易日期 交易日 净值日期 年月日 交易时间 日期时间",
        "TIME": "时间 時間",
        "TICKER": "代码 股票代码 证券代码 指数代码 基金代码 合约代码 合约 代號 代碼 "
        "證券代號 證券代碼 股票代號",
        "NAME": "名称 股票名称 证券名称 证券简称 股票简称 指数名称 简称 名稱 證券名稱",
        "CLOSE": "收盘 收盘价 今收盘 今收 收盤 收盤價 收市 收市价 收市價 收盘指数 收盤指數 收盘点位",
        "LAST": "最新价 最新價 现价 成交價",
        "SETTLEMENT": "结算价 今结算 結算價",
        "PRICE": "价格 價格 单位净值 净值",
        "OPEN": "开盘 开盘价 今开盘 今开 開盤 開盤價 開市 开市 开盘指数 開盤指數 开盘点位",
        "HIGH": "最高 最高价 最高價 高",
        "LOW": "最低 最低价 最低價 低",
        "RETURN": "涨跌幅 涨幅 漲跌幅 涨跌 涨跌额 漲跌價差 收益率 日增长率",
        "OTHER": "成交量 交易量 成交额 成交金额 成交金額 成交股數 成交笔数 成交筆數 前收盘 前收盘价 昨收 "
        "昨收盘 前结算 换手率 振幅 总市值 流通市值 持仓量 均价 累计净值",
    },
    "Japanese": {
        "DATE": "日付 日付け データ日付 日時 取引日 基準日",
        "TIME": "時刻",
        "TICKER": "コード 銘柄コード 証券コード",
        "NAME": "銘柄 銘柄名 銘柄名称 ファンド名",
        "CLOSE": "終値 引値",
        "LAST": "現在値",
        "SETTLEMENT": "清算値 清算値段",
        "PRICE": "株価 価格 基準価額",
        "OPEN": "始値 寄付",
        "HIGH": "高値",
        "LOW": "安値",
        "RETURN": "前日比 変化率 騰落率",
        "OTHER": "出来高 売買高 売買代金 前日終値 純資産総額 分配金",
    },
    "Korean": {
        "DATE": "날짜 일자 기준일 기준일자 거래일 거래일자 년월일",
        "TIME": "시간",
        "TICKER": "종목코드 단축코드 코드 티커",
        "NAME": "종목명 종목 지수명",
        "CLOSE": "종가",
        "LAST": "현재가 현재지수",
        "SETTLEMENT": "정산가",
        "PRICE": "주가 가격",
        "OPEN": "시가 오픈 시가지수",
        "HIGH": "고가 고가지수",
        "LOW": "저가 저가지수",
        "RETURN": "등락률 등락율 대비 전일비 전일대비",
        "OTHER": "거래량 거래대금 시가총액 상장시가총액 상장주식수 전일종가",
    },
    "Russian": {
        "DATE": "дата дататоргов датаивремя",
        "TIME": "время",
        "TICKER": "тикер код кодинструмента",
        "NAME": "инструмент наименование название",
        "CLOSE": "закрытие закрытия закр ценазакрытия ценазакр",
        "LAST": "последняя посл ценапосл последняяцена ценапоследнейсделки",
        "SETTLEMENT": "расчетнаяцена",
        "PRICE": "цена курс",
        "VALUE": "значение",
        "OPEN": "открытие откр ценаоткрытия ценаоткр",
        "HIGH": "максимум макс ценамакс максимальнаяцена",
        "LOW": "минимум мин ценамин минимальнаяцена",
        "RETURN": "изменение изм доходность",
        "OTHER": "объем оборот объемторгов",
    },
    "Hebrew": {
        "DATE": "תאריך",
        "CLOSE": "שערנעילה",
        "OPEN": "שערפתיחה",
        "HIGH": "שערגבוה",
        "LOW": "שערנמוך",
        "OTHER": "שערבסיס מחזור",
    },
    "Thai": {
        "DATE": "วันที่",
        "CLOSE": "ราคาปิด",
        "OPEN": "ราคาเปิด",
        "HIGH": "ราคาสูงสุด",
        "LOW": "ราคาต่ำสุด",
        "OTHER": "ราคาเฉลี่ย ปริมาณ",
    },
    "Indonesian": {
        "DATE": "tanggal",
        "CLOSE": "penutupan",
        "LAST": "terakhir",
        "OPEN": "pembukaan",
        "HIGH": "tertinggi",
        "LOW": "terendah",
    },
    "Nordic": {
        "OPEN": "oppningskurs apningskurs avaus avauskurssi",
        "HIGH": "hogsta hogstakurs hoyeste ylin",
        "LOW": "lagsta lagstakurs laveste alin",
        "OTHER": "volym snittkurs omsattning vaihto",
    },
    "Turkish": {"HIGH": "yuksek enyuksek", "LOW": "dusuk endusuk", "OTHER": "hacim"},
    "Vietnamese": {
        "DATE": "ngay",
        "ADJUSTED": "giadieuchinh giađieuchinh",
        "CLOSE": "giadongcua giađongcua dongcua đongcua",
        "LAST": "lancuoi",
        "OPEN": "giamocua mocua",
        "HIGH": "giacaonhat caonhat",
        "LOW": "giathapnhat thapnhat",
        "RETURN": "thaydoi thayđoi",
        "OTHER": "khoiluong khoiluongkhoplenh giatrikhoplenh klthoathuan gtthoathuan",
    },
    "B3": {
        "DATE": "datpre",
        "TICKER": "codneg",
        "CLOSE": "preult",
        "OPEN": "preabe",
        "HIGH": "premax",
        "LOW": "premin",
        "OTHER": "premed",
    },
    "Bloomberg": {
        "TOTAL": "totreturnindexgrossdvds totreturnindexnetdvds totalreturnindex "
        "totalreturnindexgrossdividends totalreturnindexnetdividends",
        "CLOSE": "pxofficialclose",
        "RETURN": "chgpct1d chgnet1d daytodaytotreturngrossdvds daytodaytotreturnnetdvds",
        "OTHER": "curmktcap currentmarketcap eqyshout eqyweightedavgpx pxclose1d pxyestclose peratio",
    },
    "Bank of Russia": {"PRICE": "curs", "OTHER": "nominal"},
    "Capital IQ": {"PRICE": "sharepricing"},
    "Compustat": {
        "DATE": "datadatedailyprices",
        "NAME": "conm",
        "CLOSE": "priceclosedaily priceclosemonthly",
        "PRICE": "prccd prccm",
        "OPEN": "prcod priceopendaily",
        "HIGH": "prchd prchm pricehighdaily",
        "LOW": "prcld prclm pricelowdaily",
        "OTHER": "ajexdi ajexm trfd trfm cshoc cshtrd cshtrm prcstd",
    },
    "Cophieu68": {"ADJUSTED": "closefixed", "ADJUSTED_OPEN": "openfixed", "OTHER": "highfixed lowfixed"},
    "CSMAR": {
        "DATE": "trddt",
        "TICKER": "stkcd",
        "ADJUSTED": "adjprcwd",
        "CLOSE": "clsprc",
        "OPEN": "opnprc",
    },
    "Databento": {"DATE": "tsevent"},
    "Datastream": {
        "TOTAL": "totreturnind",
        "SETTLEMENT": "settprice",
        "PRICE": "priceindex",
        "UNADJUSTED": "unadjustedprice",
        "OTHER": "turnoverbyvolume turnoverbyvalue marketvalue dividendyield numberofshares",
    },
    "Dhaka": {"CLOSE": "closep", "OPEN": "openp"},
    "Economatica": {"OTHER": "medio qnegs qtitulos valormercado"},
    "Funds": {"PRICE": "navpershare", "OTHER": "sharesoutstanding exdividends totalnetassets"},
    "Kiwoom": {
        "CLOSE": "closepric",
        "LAST": "curprc",
        "OPEN": "openpric",
        "HIGH": "highpric",
        "LOW": "lowpric",
        "OTHER": "trdeqty trdeprica predpre predpresig trdeternrt",
    },
    "Korea Investment": {
        "DATE": "stckbsopdate",
        "TIME": "stckcntghour",
        "CLOSE": "stckclpr",
        "LAST": "stckprpr",
        "OPEN": "stckoprc",
        "HIGH": "stckhgpr",
        "LOW": "stcklwpr",
        "OTHER": "acmlvol cntgvol acmltrpbmn prdyvrss prdyvrsssign",
    },
    "KRX": {
        "DATE": "basdd",
        "TICKER": "isucd isusrtcd",
        "CLOSE": "tddclsprc",
        "OPEN": "tddopnprc",
        "HIGH": "tddhgprc",
        "LOW": "tddlwprc",
    },
    "MOEX": {"OTHER": "numtrades waprice"},
    "NSE and BSE": {
        "DATE": "traddt chtimestamp",
        "TICKER": "tckrsymb chsymbol",
        "CLOSE": "clspric chclosingprice",
        "OPEN": "opnpric chopeningprice",
        "HIGH": "hghpric chtradehighprice",
        "LOW": "lwpric chtradelowprice",
        "OTHER": "prvsclsgpric chpreviousclsprice nooftrades noofshares",
    },
    "Quandl": {"OTHER": "previousdayopeninterest prevdayopeninterest"},
    "Refinitiv": {"LAST": "trdprc1", "OTHER": "acvoluns"},
    "RESSET": {"CLOSE": "clpr", "OPEN": "oppr", "HIGH": "hipr", "LOW": "lopr", "OTHER": "prevclpr trdvol"},
    "TASE": {
        "CLOSE": "closerate",
        "OPEN": "openrate",
        "HIGH": "highrate",
        "LOW": "lowrate",
        "OTHER": "baserate",
    },
    "Upbit": {
        "DATE": "candledatetimeutc",
        "LAST": "tradeprice",
        "OTHER": "candleacctradeprice candleacctradevolume",
    },
    "Wind": {
        "DATE": "tradedt",
        "TICKER": "sinfowindcode windcode",
        "ADJUSTED": "sdqadjclose",
        "CLOSE": "sdqclose",
        "OPEN": "sdqopen",
        "HIGH": "sdqhigh",
        "LOW": "sdqlow",
        "OTHER": "sdqpreclose sdqadjpreclose",
    },
}

#: Qualifiers in a column name that mark a price as adjusted, and qualifiers that are ignored.
ADJUSTED_QUALIFIERS = (
    r"(?:[前后]|(?<!不))复权|[經经]?[調调]整(?:[後后値]|済み?)?|מתואם|分配金再投資|수정|"
    r"ajust p/ ?(?:prov\w*|var cap)|adj by ca'?s"
)
IGNORED_QUALIFIERS = (
    r"不复权|(?:nao|no) aj\w* p/ ?(?:prov\w*|var cap)|(?:un|not )adj by ca'?s|e[mn] mo(?:e|ne)da orig\w*|"
    r"in orig currency|\n *(?:em|en|in) [^\n]*|(?<=close) *(?:adjusted )?close price adjusted for .*"
)

#: An unadjusted price, and the column that it is divided by to allow for splits.
SPLIT_FACTORS = {
    "prc": "cfacpr",
    "dlyprc": "dlycumfacpr",
    "dlyclose": "dlycumfacpr",
    "mthprc": "mthcumfacpr",
    "prccd": "ajexdi",
    "prccm": "ajexm",
    "priceclosedaily": "adjustmentfactorissuecumulativebyexdate",
    "priceclosemonthly": "cumulativeadjustmentfactorexdatemonthly",
}
#: CRSP's factors. Their absence gives no warning, since other vendors use the same price names.
OPTIONAL_FACTORS = ("cfacpr", "dlycumfacpr", "mthcumfacpr")
#: Factors whose direction depends on the vendor. They give a warning and are not applied.
UNAPPLIED_FACTORS = r"cfacpr|(?:dly|mth)cumfacpr|.*adj(?:ust|ustment)?factor|(?:累计)?复权因子"
#: The new shares for each old one, on the day of a split. Other days have 0, 1 or nothing.
SPLIT_RATIOS = "(?:stock)?splits?(?:ratio|factor|coefficient)?"
#: Cash dividends of vendors whose plain close is raw. Yahoo's Dividends may be in its close already.
CASH_DIVIDENDS = "divcash|exdividend|dividendamount"
#: For each of CRSP's prices, its returns with and without dividends.
CRSP_RETURNS = {
    "prc": ("ret", "retx"),
    "dlyprc": ("dlyret", "dlyretx"),
    "dlyclose": ("dlyret", "dlyretx"),
    "mthprc": ("mthret", "mthretx"),
}
#: Columns and header rows that state the currency of the prices.
CURRENCY_NAMES = "(?:price|quote|trading|iso)?(?:currency|curr|ccy|crncy)(?:code)?|curcd[dm]|wahrung|devise"
#: ISO 4217 codes of exchanges' currencies. Any other value under such a name may be a coin, and is ignored.
CURRENCY_CODES = (
    "AED ARS AUD BDT BRL CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS INR ISK JPY KES KRW KWD "
    "KZT LKR MAD MXN MYR NGN NOK NZD PEN PHP PKR PLN QAR RON RUB SAR SEK SGD THB TRY TWD UAH USD VND ZAR"
)
#: Datastream's currency symbols.
CURRENCY_SYMBOLS = {
    "U$": "USD",
    "E": "EUR",
    "£": "GBP",
    "Y": "JPY",
    "C$": "CAD",
    "A$": "AUD",
    "K$": "HKD",
    "SF": "CHF",
}
#: Counts of single shares. Those in lots or thousands, such as 成交量 and Datastream's, are not read.
VOLUME_NAMES = (
    "stuck stucke wolumen volym 成交股數 出来高 売買高 거래량 объем cshtrd acvoluns acmlvol noofshares"
)
#: CRSP's prices, which are negative where they are the midpoint of bid and ask.
SIGNED_PRICES = ("prc", "altprc", "dlyprc", "mthprc")
#: Columns that identify a vendor with fixed-point prices, and the scale of those prices.
FIXED_POINT = {("tsevent", "rtype"): 1e9, ("tsevent", "productid"): 1e9}
#: Lean's daily and hourly equity files have no header, this timestamp format, and this many units per dollar.
LEAN_TIMESTAMP, LEAN_PRICE_SCALE = r"\d{8} \d\d:\d\d", 10_000
#: Identifiers that a venue reassigns by day or by contract, so a change is not a new security.
TRANSIENT_IDENTIFIERS = ("instrumentid", "productid")

#: Datastream's datatypes, as in U:KO(RI), under the titles that it gives them.
DATASTREAM_DATATYPES = {
    "P": "PRICE",
    "PI": "PRICE INDEX",
    "RI": "TOT RETURN IND",
    "UP": "UNADJUSTED PRICE",
    "PS": "SETT. PRICE",
    "PO": "OPENING PRICE",
    "PH": "PRICE HIGH",
    "PL": "PRICE LOW",
    "VO": "TURNOVER BY VOLUME",
    "MV": "MARKET VALUE",
    "DY": "DIVIDEND YIELD",
    "NOSH": "NUMBER OF SHARES",
}
#: The first cell of a header row that describes the series without naming them.
METADATA_LABELS = (
    "currency",
    "curr",
    "ccy",
    "unit",
    "units",
    "frequency",
    "source",
    "exchange",
    "sector",
    "period",
)
#: A Bloomberg ticker, which ends in its market sector.
BLOOMBERG_TICKER = (
    r"[A-Z0-9.][A-Z0-9./=_-]*(?: [A-Z0-9./]+){0,3} (?i:Equity|Index|Curncy|Comdty|Govt|Corp|Pfd)"
)
#: What charting programs add beside a security's prices, in capitals that could pass for tickers.
INDICATORS = (
    r"(?i)(?:[sewv]?ma|rsi|macd|atr|adx|cci|obv|roc|mfi|bb[a-z]*|oi|per?|pbr?|eps)(?:[\W_\d].*)?|"
    r"\d+日(?:移動)?(?:平均|均线)"
)
