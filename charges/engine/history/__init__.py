"""The charges that rest on earlier cycles, and the backtests behind them."""
