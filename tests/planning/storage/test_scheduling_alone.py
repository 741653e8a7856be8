"""The comparison of a plan with securing the same hours by scheduling."""

import numpy as np

from pyfreq.planning.storage import scheduling_alone
from pyfreq.planning.storage.findings import against_scheduling_alone
from pyfreq.planning.storage.options import Brief, split_options


def test_running_out_of_time_is_not_taken_for_a_system_that_scheduling_cannot_secure(pair, monkeypatch):
    brief = Brief.of(pair, *split_options({}))
    assert scheduling_alone.schedule_alone(brief, np.zeros(48), 0)["secure"] is False

    monkeypatch.setattr(scheduling_alone, "_LEAST_SECONDS", 1e-9)
    alone = scheduling_alone.schedule_alone(brief, np.zeros(48), 0)
    assert against_scheduling_alone({"scheduling_alone": alone}).title == "Not compared with scheduling alone"
