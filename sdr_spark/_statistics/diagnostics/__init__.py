"""The refusals and the warnings, and the checks of the data behind them."""
