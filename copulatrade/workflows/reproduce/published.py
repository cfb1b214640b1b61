"""The paper's own numbers. They are displayed, and nothing is computed from them but differences."""

CREDIT = 'Jesus Villota, "Pairs-Trading a Sparse Synthetic Control" (CEMFI, 2025 draft)'

#: The last training day of Table 1, and of the paper's fit table.
TRAIN_END, FIT_END = "2020-07-20", "2020-07-17"

#: Table 1's columns, with their headings.
COLUMNS = {
    "total_return_pct": "Total return %",
    "annual_return_pct": "Annual return %",
    "annual_volatility_pct": "Annual vol %",
    "sharpe": "Sharpe",
    "sortino": "Sortino",
    "calmar": "Calmar",
    "max_drawdown_pct": "Max drawdown %",
    "win_rate_pct": "Win rate %",
    "profit_factor": "Profit factor",
    "var_95_pct": "VaR 95 %",
}
_ROWS = {
    "gumbel": (72.39, 16.07, 4.56, 3.53, 4.32, 7.41, 2.17, 79.56, 2.26, -0.35),
    "frank": (63.02, 13.99, 3.91, 3.58, 4.45, 10.28, 1.36, 82.64, 2.42, -0.30),
    "clayton": (70.37, 15.62, 4.11, 3.80, 4.96, 10.27, 1.52, 82.11, 2.52, -0.31),
    "joe": (77.57, 17.22, 4.54, 3.79, 5.47, 12.01, 1.43, 77.00, 2.28, -0.35),
    "n14": (77.82, 17.28, 4.35, 3.97, 5.76, 11.26, 1.53, 79.56, 2.50, -0.32),
    "gaussian": (62.70, 13.92, 4.43, 3.14, 4.10, 8.13, 1.71, 79.30, 2.07, -0.35),
    "student": (66.49, 14.76, 4.49, 3.29, 4.05, 4.88, 3.02, 78.77, 2.14, -0.34),
}
TABLE = {name: dict(zip(COLUMNS, row, strict=True)) for name, row in _ROWS.items()}

#: From the paper's fit table, which leaves out the last training day and counts one parameter for Student-t.
BIC = {
    "gumbel": -1210.02,
    "frank": -1212.68,
    "clayton": -1168.92,
    "joe": -671.50,
    "n14": -1425.18,
    "gaussian": -1337.69,
    "student": -1427.05,
}
