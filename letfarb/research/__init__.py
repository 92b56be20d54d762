"""Whole jobs: download, scan, backtest, signal, audit, sweep, and the paper's analyses."""
