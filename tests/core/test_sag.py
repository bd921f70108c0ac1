"""A pH that sinks under its usual level, on a plant whose solids hide the acids."""

import pytest

from edge.guards.sag import Level
from edge.signals import LabResult, Quality, WithdrawLab
from hil.controllers.product import Product
from hil.scenario import load_scenario
from hil.score import score
from hil.simulate import simulate

SOLIDS = ("model.parameters.fp=0.5", "model.parameters.kh=3")
HELD = ("clock.poll_s=8640", "control.mode=manual", "control.manual_dilution_per_d=0.2")


@pytest.fixture
def sunk(loop):
    """After twelve healthy days, pH and the methane share read lower for three."""

    def sunk(*overrides, ph=0.25, share=5.0, **more):
        plant = loop(*HELD, *overrides)
        plant.run(12)
        plant.low = {"ph": lambda true: true - ph, "methane_percent": lambda true: true - share} | more
        plant.run(3, **plant.low)
        return plant

    return sunk


@pytest.mark.parametrize(
    ("overrides", "readings", "cuts"),
    [
        (SOLIDS, {}, True),
        (SOLIDS, {"methane_percent": Quality.FAILED}, True),
        (SOLIDS, {"share": 0.0}, False),
        (SOLIDS, {"ph": 0.1}, False),
        (SOLIDS, {"vfa_mmol_l": 2.0}, False),
        ((*SOLIDS, "protect.ph_fall=0.3"), {}, False),
        ((), {}, False),
    ],
    ids=[
        "both fall",
        "no analyser",
        "a drifting probe",
        "a small fall",
        "a VFA probe",
        "set wider",
        "no solids",
    ],
)
def test_what_holds_the_feed_down(sunk, overrides, readings, cuts):
    plant = sunk(*overrides, **readings)
    assert ("ph_sagging" in plant.alarms) == cuts
    assert plant.setpoint < 0.1 if cuts else plant.setpoint == pytest.approx(0.2)
    assert ("usual level" in plant.record.reason) == cuts


def test_a_sensor_that_is_first_read_during_a_cut_still_learns_its_usual_level():
    level = Level()
    for _ in range(12):
        level.update(60.0, 1.0, 100.0, learns=False)
    assert level.fall == pytest.approx(0)


def test_with_protection_off_there_is_only_the_alarm(sunk):
    plant = sunk(*SOLIDS, "protect.enabled=false")
    assert "ph_sagging" in plant.alarms and plant.setpoint == pytest.approx(0.2)


@pytest.mark.parametrize("later", [{}, {"ph": Quality.FAILED}], ids=["pH is back", "the probe is lost"])
def test_the_cut_outlasts_a_restart_and_ends_with_its_cause(sunk, later):
    plant = sunk(*SOLIDS)
    plant.restart()
    assert plant.run(0.5, **plant.low | later)[-1].ceiling.cause == "ph_sagging"
    assert plant.run(4, **later)[-1].ceiling is None and "ph_sagging" not in plant.alarms


@pytest.mark.parametrize("withdrawn", [False, True])
def test_a_healthy_lab_result_makes_the_low_ph_the_usual_one_unless_it_is_withdrawn(sunk, withdrawn):
    plant = sunk(*SOLIDS, ph=0.3, share=10.0)
    plant.poll(lab := LabResult(plant.time, 3.0), **plant.low)
    assert plant.run(1, **plant.low)[-1].ceiling is None
    if withdrawn:
        plant.poll(WithdrawLab(lab.drawn_at), **plant.low)
    plant.run(2 if withdrawn else 15, **plant.low)
    assert ("ph_sagging" in plant.alarms) == withdrawn


def test_without_a_lab_a_creeping_toxin_on_sludge_is_caught_and_stays_in_the_band():
    scenario = load_scenario("bsm2-creeping").changed(life={"lab": False}, lab=None)
    trace = simulate(scenario, Product(scenario))
    assert trace.truth["vfa_mmol_l"].max() < 2.1 * scenario.vfa_limit_mmol_l and trace.truth["ph"].min() > 7.1
    assert score(trace).band_coverage_percent > 90
    assert min(alarm.day for alarm in trace.alarms if alarm.code == "ph_sagging") > scenario.events[0].day
