"""How evidence adds up to a verdict on a train, or on the line."""

import itertools

from metropace.control.obedience.scores import Scores

FLEET = [f"{number:02}" for number in range(1, 20)]


def cases_until(scores, is_trusted, points):
    """Give each train the same evidence in turn, and count the cases that it takes."""
    for count, train in enumerate(itertools.islice(itertools.cycle(FLEET), 100), start=1):
        scores.add(train, points, fleet=19)
        if scores.is_trusted is is_trusted:
            return count
    return None


def test_a_long_good_day_does_not_hide_a_fault():
    scores = Scores()
    assert cases_until(scores, is_trusted=False, points=-2) is None
    assert cases_until(scores, is_trusted=False, points=2) == 12


def test_each_loss_doubles_the_tests_that_bring_the_lever_back_up_to_a_limit():
    scores = Scores()
    tests = []
    for _ in range(5):
        assert cases_until(scores, is_trusted=False, points=2) == 12
        scores.fade(86_400, FLEET)
        assert cases_until(scores, is_trusted=True, points=2) is None
        tests.append(cases_until(scores, is_trusted=True, points=-2))
    assert tests == [4, 8, 16, 32, 32]


def test_two_trains_are_named_and_never_cost_the_line_its_lever():
    scores = Scores()
    for train in ["03", "07"] * 100:
        scores.add(train, 2, fleet=19)
    assert scores.is_trusted
    assert scores.named == {"03", "07"}
    for _ in range(5):
        assert "07" in scores.named
        scores.add("07", -2, fleet=19)
    assert scores.named == {"03"}
    scores.fade(1, in_service=["07"])
    assert not scores.named


def test_a_line_of_two_trains_gives_up_a_lever_that_both_ignore():
    scores = Scores()
    for train in ["01", "02"] * 5:
        scores.add(train, 2, fleet=2)
    assert not scores.is_trusted


def test_one_odd_case_in_each_half_hour_never_adds_up():
    scores = Scores()
    for _ in range(48):
        scores.add("01", 2, fleet=19)
        scores.fade(1800, FLEET)
    assert scores.is_trusted
    assert not scores.named
