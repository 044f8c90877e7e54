"""Plan on a log's earlier frames, and replay its later ones under the plan and under ADR."""

from chirptune.backtest.periods import Backtest, run_backtest

__all__ = ["Backtest", "run_backtest"]
