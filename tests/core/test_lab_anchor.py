import copy
import math

import numpy as np
import pytest

from edge.decision import Band
from edge.estimation.lab_anchor import LabAnchor, Said, Trial

WEEK_S = 7 * 86400.0


def trial(week, found, model, band=None, ripple=0.0):
    said = Said(math.log(model), 0.15, ripple, band or Band(model, model / 1.5, model * 1.5))
    return Trial(1e9 + week * WEEK_S, week * WEEK_S, found, said)


def anchored(found, models):
    anchor = LabAnchor()
    for week, pair in enumerate(zip(found, models, strict=True)):
        anchor.file(trial(week, *pair))
    return anchor


def scatter(seed, sd):
    return np.exp(np.random.default_rng(seed).normal(0, sd, 20))


def test_without_two_results_the_model_stands_as_it_is():
    for anchor in (LabAnchor(), anchored([9.0], [3.0])):
        assert anchor.blend(WEEK_S, 1.1, 0.2) == (1.1, 0.2)
        assert (anchor.model_share(WEEK_S), anchor.report_card(15)) == (1, None)


def test_a_useless_model_loses_its_share():
    anchor, now = anchored(8 * scatter(0, 0.05), 3 * scatter(1, 0.5)), 19.5 * WEEK_S
    assert anchor.model_share(now) < 0.05
    for model in (1.5, 3, 6):
        assert math.exp(anchor.blend(now, math.log(model), 0.15)[0]) == pytest.approx(8, rel=0.1)


def test_a_good_model_keeps_it():
    truth = 5 * scatter(2, 0.5)
    anchor, now = anchored(truth * scatter(3, 0.05), truth), 19.5 * WEEK_S
    assert anchor.model_share(now) > 0.95
    assert math.exp(anchor.blend(now, math.log(12), 0.15)[0]) == pytest.approx(12, rel=0.05)


def test_a_model_that_lost_its_share_is_heard_when_the_results_stop_or_it_says_the_unheard_of():
    anchor = anchored(5 * scatter(0, 0.03), 5 * scatter(1, 0.2))
    assert anchor.model_share(19.5 * WEEK_S) < 0.1
    assert math.exp(anchor.blend(19.5 * WEEK_S, math.log(50), 0.15)[0]) > 25
    assert anchor.blend(30 * WEEK_S, math.log(7), 0.15)[0] == pytest.approx(math.log(7))


def test_a_result_at_the_peak_after_a_dose_is_no_error_of_the_model():
    anchor, truth, ripples = LabAnchor(), 5 * scatter(2, 0.3), scatter(4, 0.6)
    for week in range(20):
        anchor.file(trial(week, truth[week] * ripples[week], truth[week], ripple=math.log(ripples[week])))
    assert anchor.verdict.variance < 1e-4


@pytest.mark.parametrize(("smooth", "ripple"), [(1.2, 0.03), (0.08, 0.5), (0.05, 1.0)])
def test_traces_between_doses_neither_move_the_estimate_nor_narrow_its_band(smooth, ripple):
    anchor = LabAnchor()
    for week, error in enumerate(scatter(5, 0.4)):
        anchor.file(trial(week, smooth * ripple * error, smooth, ripple=math.log(ripple)))
    assert anchor.blend(19.5 * WEEK_S, math.log(smooth), 0.15) == (math.log(smooth), 0.15)
    assert anchor.report_card(15) is not None


def test_acids_that_the_lab_finds_where_the_filter_saw_a_trace_still_count():
    anchor = anchored([4.0] * 10, [0.05] * 10)
    assert anchor.blend(9.5 * WEEK_S, math.log(0.05), 0.15)[0] == pytest.approx(math.log(4), abs=0.1)


def test_a_result_just_over_a_trace_in_a_deep_dip_is_not_blown_up():
    assert math.exp(trial(0, 0.22, 1.0, ripple=math.log(0.02)).found) == pytest.approx(1.1)


def test_traces_do_not_keep_old_results_fresh():
    anchor = anchored([8.0] * 6 + [0.05] * 8, [3.0] * 6 + [0.05] * 8)
    assert anchor.model_share(13.5 * WEEK_S) == pytest.approx(1)


def test_withdrawal_and_correction_leave_no_trace_of_a_wrong_result():
    anchor = anchored(8 * scatter(0, 0.05), 3 * scatter(1, 0.5))
    before, right = copy.deepcopy(anchor), copy.deepcopy(anchor)
    wrong = trial(20, 80.0, 3.0)
    anchor.file(wrong)
    assert anchor.verdict != before.verdict
    anchor.withdraw(wrong.drawn_at)
    assert anchor == before
    anchor.file(wrong)
    anchor.file(trial(20, 8.0, 60.0))  # by now the filter has heard the wrong one
    right.file(trial(20, 8.0, 3.0))
    assert anchor == right


@pytest.mark.parametrize(
    ("published", "error", "in_band", "verdict"),
    [
        ([7, 5, 9, 8, 7], (1 + 0 + 1 + 0 + 1) / 5, 100, "Ready"),
        ([7, 5, 9, 8, 1], (1 + 0 + 1 + 0 + 5) / 5, 80, "Ready"),
        ([7, 5, 9, 2, 1], (1 + 0 + 1 + 6 + 5) / 5, 60, "outside the band"),
        ([11, 9, 6, 15, 11], (5 + 4 + 4 + 7 + 5) / 5, 100, "worse than the last"),
    ],
)
def test_the_report_card_by_hand(published, error, in_band, verdict):
    anchor = LabAnchor()
    for week, (found, said) in enumerate(zip([4, 6, 5, 10, 8, 6], [99, *published], strict=True)):
        assert week not in (2, 3, 4) or f"{5 - week} more lab result" in anchor.report_card(15).verdict
        anchor.file(trial(week, found, said, Band(said, said / 2, said * 2)))
    card = anchor.report_card(15)
    assert card[:4] == pytest.approx((5, error, (2 + 1 + 5 + 2 + 2) / 5, in_band))
    assert (card.ready, verdict in card.verdict) == (verdict == "Ready", True)


def test_a_fresh_result_counts_for_more_where_the_plant_swings_more_than_a_lab_errs():
    def estimates(sd):
        anchor = anchored([*(5 * scatter(0, sd))[:-1], 5 * math.exp(2 * sd)], 5 * scatter(1, 0.8))
        drawn_s = anchor.trials[-1].drawn_s
        return [anchor.blend(drawn_s + age * WEEK_S, math.log(5), 0.15)[0] for age in (0.1, 1.0)]

    fresh, old = estimates(0.4)
    assert fresh - old > 0.1
    fresh, old = estimates(0.03)
    assert fresh == pytest.approx(old, abs=0.015)


def test_a_report_card_of_mere_traces_does_not_call_the_plant_ready():
    anchor = LabAnchor()
    for week in range(10):
        anchor.file(trial(week, 0.04, 1.2, Band(0.04, 0.01, 0.2), math.log(0.03)))
    assert "mere traces" in anchor.report_card(15).verdict and not anchor.report_card(15).ready


@pytest.mark.parametrize(
    ("dosed", "ripple", "heard"), [(True, -0.1, False), (True, 0.8, True), (False, 0.0, True)]
)
def test_a_dip_between_doses_that_is_deeper_than_the_filters_does_not_scale_the_peak_down(
    dosed, ripple, heard
):
    anchor = LabAnchor()
    for week in range(4):
        each = trial(week, 0.3, 5.0, ripple=ripple)
        anchor.file(each._replace(said=each.said._replace(dosed=dosed)))
    assert (anchor.blend(3.5 * WEEK_S, math.log(5), 0.15)[0] < math.log(1)) == heard
    assert anchor.report_card(15).error_mmol_l == pytest.approx(4.7)


@pytest.mark.parametrize(("found", "heard"), [(0.6, False), (3.0, True)])
def test_a_dip_between_doses_scales_the_peak_up_only_if_the_acids_have_not_fallen(found, heard):
    anchor = LabAnchor()
    for week in range(8):
        each = trial(week, found, 2.0, ripple=math.log(0.1))
        anchor.file(each._replace(said=each.said._replace(dosed=True)))
    assert (anchor.blend(7.5 * WEEK_S, math.log(2), 0.15)[0] > math.log(2.5)) == heard
    assert ("after a dose" in anchor.report_card(15).verdict) != heard


def test_stale_results_do_not_let_a_useless_model_lower_the_estimate():
    anchor = anchored(8 * scatter(0, 0.05), 3 * scatter(1, 0.5))
    value, sd = anchor.blend(30 * WEEK_S, math.log(2), 0.15)
    assert math.exp(value) == pytest.approx(8, rel=0.1)
    assert value - 2.576 * sd < math.log(2) + anchor.verdict.shortfall  # but it may be right


@pytest.mark.parametrize(("factor", "expected"), [(0.8, 1.25**0.8), (1.25, 1.0)])
def test_a_filter_that_always_reads_low_is_raised_and_one_that_reads_high_is_not_lowered(factor, expected):
    truth = 5 * scatter(2, 0.6)
    anchor = anchored(truth, factor * truth)
    level = anchor.verdict.level
    assert math.exp(anchor.blend(19.5 * WEEK_S, level, 0.15)[0] - level) == pytest.approx(expected, rel=0.04)


def test_the_last_result_counts_for_less_the_more_the_lab_scatters():
    def after_a_rise(lab_sd):
        anchor = LabAnchor(lab_sd=lab_sd)
        for week, (found, model) in enumerate(zip([5.0] * 19 + [10.0], 5 * scatter(1, 0.8), strict=True)):
            anchor.file(trial(week, found, model))
        return math.exp(anchor.blend(19 * WEEK_S, math.log(5), 0.15)[0])

    assert after_a_rise(0.01) > 9.5 and after_a_rise(0.3) < 7.5
