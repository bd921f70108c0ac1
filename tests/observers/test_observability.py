import pytest

from edge.config.model import Parameters
from edge.estimation.observability import unseen_states, warnings

PROBE = {"table": "input", "address": 12, "type": "float32"}


@pytest.mark.parametrize("parameters", [Parameters(), Parameters(alpha=1, mu1max=7.8, kS1=1.2, kZ=5)])
@pytest.mark.parametrize(
    ("outputs", "unseen"),
    [
        (["methane"], ["Z", "C"]),  # the thesis's finding
        (["methane", "vfa_mmol_l", "cod_g_l"], ["Z", "C"]),
        (["methane", "ph"], []),
        (["gas_nm3_d", "methane_percent"], []),
        (["temperature_c"], ["X1", "X2", "S1", "S2", "Z", "C"]),
    ],
)
def test_what_each_set_of_outputs_hides(parameters, outputs, unseen):
    assert unseen_states(outputs, parameters, 0.2) == unseen


def test_the_default_sensors_get_no_warning(configure):
    assert warnings(configure(companions={"it": {"observer": "eiekf"}})) == []


def test_methane_alone_gets_both_warnings_with_the_cure(configure):
    points = {"ph": False, "methane_percent": False}
    states, upsets = warnings(configure(points=points, sensors={"assumed_methane_percent": 60}))
    assert "the alkalinity (Z), the inorganic carbon (C)" in states
    assert "Add the point(s) methane_percent, ph" in states
    assert "cannot tell inhibition" in upsets


def test_a_listed_vfa_probe_makes_up_for_the_ph(configure):
    assert len(warnings(configure(points={"ph": False}))) == 1
    devices = {"plc": {"default_map": True}}
    assert warnings(configure(devices=devices, points={"ph": False, "vfa_mmol_l": PROBE})) == []


def test_the_thesis_design_is_told_that_it_reads_only_methane(configure):
    [warning] = warnings(configure(control={"design": "thesis"}))
    assert 'control.design = "guarded"' in warning


def test_a_driver_that_cannot_see_inhibition_is_warned_of(configure):
    companions = {"it": {"observer": "eiekf", "model": "am2"}}
    [warning] = warnings(configure(companions=companions, estimator={"driver": "it"}))
    assert "no state for inhibition" in warning


def test_a_companion_without_its_sensors_is_named(configure):
    companions = {"bounds": {"observer": "interval"}, "mass": {"observer": "asymptotic", "measured": ["cod"]}}
    *_, bounds, mass = warnings(configure(points={"methane_percent": False}, companions=companions))
    assert bounds.startswith("companions.bounds needs the methane flow")
    assert mass.startswith("companions.mass needs cod_g_l")
