import signal
import threading

import numpy as np
import pytest

from pyfreq.milp import Problem
from pyfreq.milp.highs import solve_milp
from pyfreq.milp.solver import Deadline


def test_ctrl_c_stops_a_milp_that_would_run_to_its_time_limit():
    # A market split problem: tiny, and beyond branch and bound.
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    problem = Problem()
    chosen = problem.add_variables("chosen", (50,), upper=1, integer=True)
    half = weights.sum(axis=1) // 2
    problem.add_rows("split", (chosen[None] * weights).sum(axis=1), lower=half, upper=half)
    before, deadline = signal.signal(signal.SIGINT, signal.default_int_handler), Deadline(120)
    threading.Timer(0.5, signal.raise_signal, [signal.SIGINT]).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            solve_milp(problem, gap=0, deadline=deadline)
        assert not deadline.passed and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
