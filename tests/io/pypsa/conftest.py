import pandas as pd
import pypsa
import pytest


@pytest.fixture(autouse=True)
def offline(no_report):
    with pypsa.option_context("general.allow_network_requests", False):
        yield


@pytest.fixture
def town():
    """Makes a network of one bus, with a load and a dear gas turbine that can meet it."""

    def make(load_mw=(100, 150, 60, 140), *, lengths_h=None):
        lengths_h = pd.Series(lengths_h or [1] * len(load_mw), dtype=float)
        starts = pd.to_timedelta(lengths_h.cumsum() - lengths_h, "h").dt.round("s")
        network = pypsa.Network(snapshots=pd.DatetimeIndex(pd.Timestamp("2030") + starts))
        for column in network.snapshot_weightings:
            network.snapshot_weightings[column] = lengths_h.to_numpy()
        network.add("Bus", "town", v_nom=220)
        network.add("Load", "town", bus="town", p_set=list(load_mw))
        network.add(
            "Generator", "peak", bus="town", carrier="OCGT", p_nom=300, marginal_cost=100, committable=True
        )
        return network

    return make
