from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from edge.decision import Mode
from edge.signals import DAY_S, AnnounceDelivery, LabResult, SetMode, SetTarget, SetTimetable, Span

TONNES_IN_A_STEP = 1650 / 24  # for each unit of a setpoint


def test_the_timetable_is_kept_in_doses_and_hours_that_are_allowed(farm):
    plant = farm("feeds.maize.dose_min_t=0.5", "feeds.maize.dose_max_t=1.5")
    plant.run(9)
    assert min(plant.gas("holder_percent", 7)) > 5 and max(plant.gas("holder_percent", 7)) < 95
    assert plant.gas("engine_kw", 7) == pytest.approx(plant.gas("asked_kw", 7))
    given = [
        (
            datetime.fromtimestamp(plant.scenario.start_s + 900 * n, ZoneInfo("Europe/Berlin")).hour,
            flow * TONNES_IN_A_STEP,
        )
        for n, each in enumerate(plant.decisions)
        if (flow := each.streams_per_d.get("maize"))
    ]
    assert len(given) > 200 and all(
        5 <= hour < 22 and 0.5 - 1e-9 <= dose <= 1.5 + 1e-9 for hour, dose in given
    )
    assert all(each.streams_per_d.keys() == {"maize", "grass"} for each in plant.decisions[100:])
    assert not plant.ever_raised


@pytest.mark.parametrize(("cheap", "dear"), [("maize", "grass"), ("grass", "maize")])
def test_the_cheaper_gas_is_fed_as_far_as_the_bounds_allow(farm, cheap, dear):
    plant = farm(
        f"feeds.{cheap}.cost_per_t=10",
        f"feeds.{dear}.cost_per_t=90",
        "feeds.grass.min_t_d=2",
        "feeds.grass.max_t_d=7",
    )
    plant.run(8)
    assert plant.fed_t_d("grass", 4) == pytest.approx(7 if cheap == "grass" else 2, rel=0.15)


@pytest.mark.parametrize(
    ("bound", "figure", "limit"),
    [
        (
            "feeds.maize.share_max_percent=25",
            lambda maize, grass, slurry: 100 * maize / (maize + grass + slurry),
            25,
        ),
        (
            "ration.loading_max_kg_m3_d=3.2",
            lambda maize, grass, slurry: (339 * maize + 252 * grass + 70 * slurry) / 1650,
            3.2,
        ),
        ("ration.retention_min_d=55", lambda maize, grass, slurry: (maize + grass + slurry) / 1650, 1 / 55),
    ],
)
def test_the_rations_bounds_come_before_the_timetable(farm, bound, figure, limit):
    plant = farm(bound)
    plant.run(9)
    assert (
        0.88 * limit
        < figure(*(plant.fed_t_d(name, 5) for name in ("maize", "grass", "slurry")))
        < 1.03 * limit
    )


def test_a_timetable_out_of_reach_is_told_early_and_by_how_much(farm):
    plant = farm(
        "feeds.maize.max_t_d=14",
        "feeds.grass.max_t_d=5",
        events=[{"kind": "timetable", "day": 4, "until_day": 6, "kw": 500, "notice_d": 0.25}],
    )
    plant.run(4)
    short = plant.record.outlook.short
    assert (
        "gas_short" in plant.alarms
        and "kWh" in plant.statuses["shortfall"]
        and "short by" in plant.record.reason
    )
    assert plant.gas("engine_kw", 2) == pytest.approx(plant.gas("asked_kw", 2))
    plant.run(2)
    missed = [
        asked - made for asked, made in zip(plant.gas("asked_kw", 2), plant.gas("engine_kw", 2), strict=True)
    ]
    assert short.energy_kwh == pytest.approx(sum(missed) / 4, rel=0.3)
    assert short.at == pytest.approx(
        plant.site.time - 2 * DAY_S + 900 * next(n for n, kw in enumerate(missed) if kw > 1), abs=4 * 3600
    )


def test_an_announced_delivery_is_made_room_for(farm):
    def maize_before(notice_d):
        delivery = {"kind": "delivery", "stream": "slurry", "day": 5, "until_day": 5.5, "amount_m3": 150}
        plant = farm(events=[delivery | {"notice_d": notice_d}])
        plant.run(5)
        return plant.fed_t_d("maize", 1)

    assert maize_before(2) < 0.8 * maize_before(None)


def test_a_delivery_of_a_controlled_stream_is_taken_however_dear(farm):
    delivery = {
        "kind": "delivery",
        "stream": "grass",
        "day": 3,
        "until_day": 4,
        "amount_m3": 9,
        "notice_d": 1,
    }
    plant = farm("feeds.grass.cost_per_t=200", events=[delivery])
    plant.run(4)
    assert plant.fed_t_d("grass", 1) == pytest.approx(9, rel=0.1)


def test_commands_that_cannot_hold_are_refused(farm):
    plant = farm()
    plant.poll()
    now = plant.site.time
    commands = {
        SetTarget(1000.0): "follows its timetable",
        SetTimetable((Span(now, now + 3600, 600.0),)): "engine.power_kw",
        SetTimetable((Span(now - 7200, now - 3600, 0.0),)): "has passed",
        SetTimetable((Span(now, float("nan"), 0.0),)): "at least a minute",
        AnnounceDelivery("whey", now, now + 3600, 5.0): "use maize, grass, slurry",
        AnnounceDelivery("slurry", now, now + 3600, 30000.0): "check its unit",
        AnnounceDelivery("slurry", now, now + 3600, 0.0): "none to take back",
    }
    for said, refusal in zip(commands.values(), plant.poll(*commands).refusals, strict=True):
        assert said in refusal


def test_a_blocked_feeder_is_told_made_up_for_and_found_free_again(farm):
    plant = farm(events=[{"kind": "blocked_feeder", "stream": "maize", "day": 4.25, "until_day": 5.25}])
    plant.run(4.45)
    assert plant.alarms == {"feeder_blocked"} and "maize" in plant.statuses["stream_blocked"]
    plant.run(0.8)
    assert plant.fed_t_d("grass", 0.8) > 1.5 * 4.03
    plant.run(0.15)
    assert "feeder_blocked" not in plant.alarms and "pump_stuck" not in plant.ever_raised


def test_a_feeder_that_runs_on_is_told(farm):
    plant = farm()
    plant.run(3.2)
    plant.meddle = lambda streams: streams | {"maize": 60 / 1650}
    plant.run(0.3)
    assert "pump_stuck" in plant.alarms


def test_a_protective_cut_covers_every_stream(farm):
    plant = farm("feeds.grass.min_t_d=3")
    plant.run(3.2)
    plant.run(1, ph=6.4)
    assert plant.decisions[-1].mode is Mode.PROTECT
    assert plant.fed_t_d("maize", 0.8) < 0.2 * 12.1 and plant.fed_t_d("grass", 0.8) < 0.2 * 4.03


def test_a_lab_result_over_the_limit_cuts_at_once_and_keeps_the_mix(farm):
    plant = farm("feeds.grass.min_t_d=3")
    plant.run(4.3)
    plant.poll()
    means = plant.state.memory.ledger.feeders
    decision = plant.poll(LabResult(plant.site.time - 60.0, vfa_mmol_l=2 * plant.config.limits.vfa_mmol_l))
    assert decision.record is None
    for name, flow in decision.streams_per_d.items():
        assert flow * 17 / 24 == pytest.approx(means[name].mean_per_d / 2, rel=0.05)


def test_less_gas_from_a_toxin_is_not_answered_with_more_feed(farm):
    toxin = {"kind": "parameter", "name": "k_m_ac", "factor": 0.25, "day": 5}
    plant = farm(events=[toxin])
    plant.run(16)
    assert plant.fed_t_d("maize", 7) < 0.8 * 12.1
    assert max(truth.vfa_mmol_l for _, _, truth in plant.rows) < 1.2 * plant.config.limits.vfa_mmol_l


def test_manual_mode_gives_a_steady_ration(farm):
    plant = farm("control.mode=advisory")
    plant.run(2)
    plant.poll(SetMode("manual", feed_t_d=18.15))
    plant.run(2)
    assert [plant.fed_t_d(name, 1) for name in ("maize", "grass")] == pytest.approx([6.05, 2.02], rel=0.06)
    plant.poll(SetMode("manual", feed_t_d=0.0))
    plant.run(0.5)
    assert plant.decisions[-1].streams_per_d == {"maize": 0, "grass": 0}


def test_advice_that_is_followed_by_hand_keeps_the_timetable(farm):
    """Each morning the operator takes the day's plan, and gives just those doses."""
    plant, doses = farm("control.mode=advisory"), {}
    advance = plant.site.advance

    def by_hand(_whole, _streams):
        if plant.site.tick % 96 == 12:
            doses.clear()
            doses.update({(each.stream, each.at): each.amount_m3 for each in plant.record.outlook.doses})
        flows = {
            name: doses.get((name, plant.site.time), 0.0) / TONNES_IN_A_STEP for name in ("maize", "grass")
        }
        advance(0.022, flows if doses else {})

    plant.site.advance = by_hand
    plant.run(10)
    assert all(each.setpoint_per_d is None and not each.streams_per_d for each in plant.decisions)
    assert sum(plant.gas("engine_kw", 7)) > 0.99 * sum(plant.gas("asked_kw", 7))
    assert sum(plant.gas("flared_nm3_d", 7)) < 0.01 * sum(plant.gas("made_nm3_d", 7))


def test_a_restart_changes_nothing(farm):
    plants = [
        farm(events=[{"kind": "timetable", "day": 2.5, "until_day": 2.7, "kw": 0, "notice_d": 1}])
        for _ in range(2)
    ]
    for plant in plants:
        plant.run(2.02)
    plants[1].restart()
    through, restarted = ([each.streams_per_d for each in plant.run(1)] for plant in plants)
    assert restarted == [pytest.approx(each, abs=1e-6) for each in through]


def test_what_was_announced_outlives_the_estimates(farm):
    plant = farm()
    plant.run(0.1)
    start = plant.site.time + 3 * DAY_S
    plant.poll(SetTimetable((Span(start, start + DAY_S, 123.0),)))
    plant.restart(estimates=False)
    plant.run(0.1)
    assert 123.0 in [round(kw) for kw in plant.record.outlook.engine_kw]
