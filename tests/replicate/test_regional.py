"""The tables of the regional replication that need no schedule."""

from pyfreq.replicate.regional import claims_table, energy_table, single_area_table


def test_the_papers_statements_hold():
    strong, weak, light, heavy, _ = claims_table().itertuples()
    assert strong.drop_hz < 0.8 < weak.drop_hz
    assert light.rocof_hz_s > 9 * light.coi_rocof_hz_s
    assert heavy.drop_hz < 1.1 * heavy.coi_drop_hz


def test_only_the_corrected_energy_terms_balance():
    table = energy_table()
    assert (table["left_over"] == 0).all()
    assert (table["left_over_as_printed"] > 1000).all()


def test_the_single_area_limit_is_worst_for_a_loss_in_the_light_region():
    worst_hz = single_area_table()["worst_drop_hz"]
    assert worst_hz.iloc[0] > worst_hz.iloc[-1] > 0.8
