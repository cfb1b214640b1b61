"""Cost formulas, and the rate arrays that they read. `config.backtest.costs` declares the costs."""
