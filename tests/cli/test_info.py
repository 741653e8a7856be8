import json
from pathlib import Path

CASE = Path(__file__).parents[1] / "cases/verdict/default-60-hz/case"


def assumed(command, *flags):
    return command("info", CASE, *flags).out.partition("Assumed")[2]


def test_info_lists_what_the_chosen_physics_assumes(command):
    realistic, paper = assumed(command), assumed(command, "--physics paper")
    assert "(Wind1): grid-following" in realistic and "dead_band_hz" in realistic
    assert "(Wind1): grid-forming" in paper and "dead_band_hz" not in paper
    assert "(BESS1): grid-forming" in assumed(command, "--grid-forming batteries")
    # The case states every machine's inertia, so neither physics assumes one.
    assert "inertia_s" not in realistic + paper


def test_info_says_when_the_nominal_frequency_is_only_assumed(command):
    assert "60 Hz is assumed" in assumed(command)
    facts = json.loads(command("info", CASE, "--frequency 50 --json").out)
    assert (facts["frequency_hz"], facts["frequency_stated"], facts["physics"]) == (50, True, "realistic")
