"""Array routines, special functions, and the one-dimensional rules and searches behind them."""
