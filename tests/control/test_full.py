"""Shorter runs than the reference study's, which is `benchmarks/reference_study.py`."""

from dataclasses import replace

import numpy as np
import pytest

from metropace.config.scenario import (
    DoorHold,
    Mismatch,
    PowerLimit,
    SpeedRestriction,
    SubstationTrip,
    Withdrawal,
    load_scenario,
)
from metropace.control.energy.linear_network import LinearNetwork
from metropace.railway.observations import Quality, Quantity
from metropace.railway.physics.loadflow import LoadFlow
from metropace.studies.measures.compare import shortfalls
from metropace.studies.measures.run import all_calls, measure
from metropace.studies.simulation.loop import Case, run_case
from support.studies import seconds_stopped_in_tunnel, simulate
from support.thorough import thorough

HOLD = [DoorHold(kind="door-hold", at_s=600, stop="Paulista 1", hold_s=180)]


@pytest.fixture(scope="module")
def site(line4):
    return line4.with_settings(full={"planner_steps": 400})


def listening(log):
    def wrap(step):
        def listen(snapshot):
            decision = step(snapshot)
            log.append((snapshot, decision, dict(step.__self__.alarms)))
            return decision

        return listen

    return wrap


@pytest.mark.parametrize(("scenario", "saving"), [("everyday", 0.18), *thorough(("wrong-model", 0.10))])
def test_it_saves_energy_at_equal_service(site, scenario, saving):
    site = site.with_settings(full={"planner_steps": 1500})
    baseline, full = (
        measure(simulate(site, name, scenario, trains=16, seed=7)) for name in ("conventional", "full")
    )
    assert shortfalls(full, baseline) == []
    assert full["traction_kwh_per_km"] < (1 - saving) * baseline["traction_kwh_per_km"]
    assert full["p99_kw"] < 0.88 * baseline["p99_kw"]


@pytest.mark.slow
@pytest.mark.parametrize("early_s", [0, 6])
def test_trains_leave_as_early_as_the_site_allows_and_no_earlier(site, early_s):
    recording = simulate(site.with_settings(limits={"early_departure_s": early_s}), "full", duration_s=600)
    offsets_s = recording.plans[0][0].offsets_s
    calls = [call for call in all_calls(recording) if (call.departure_s or 0) > recording.start_s]
    ahead_s = [call.visit.departure_s + offsets_s[call.visit.stop][1] - call.departure_s for call in calls]
    assert max(ahead_s) == pytest.approx(early_s, abs=1e-3)


@pytest.mark.slow
def test_the_energy_priority_trades_lateness_for_energy(site):
    sites = (site.with_settings(full={"energy_priority": priority}) for priority in (0.1, 0.9))
    regular, frugal = (measure(simulate(each, "full", duration_s=1200)) for each in sites)
    assert frugal["traction_kwh_per_km"] < 0.98 * regular["traction_kwh_per_km"]
    assert frugal["lateness_s"] > regular["lateness_s"] + 1


@pytest.mark.slow
def test_after_a_long_hold_it_evens_the_gap_and_keeps_trains_out_of_the_tunnel(site):
    log = []
    law = simulate(site, "rt", "calm", HOLD)
    full = simulate(site, "full", "calm", HOLD, listening(log))
    ours, theirs = measure(full), measure(law)
    assert ours["excess_wait_s"] < 0.8 * theirs["excess_wait_s"]
    assert ours["train_km"] > 0.98 * theirs["train_km"]
    assert ours["journey_s"] < 1.03 * theirs["journey_s"]
    assert ours["violations"] == 0
    assert seconds_stopped_in_tunnel(full) < seconds_stopped_in_tunnel(law) / 2
    reasons = {command.reason for _, decision, _ in log for command in decision.commands}
    assert any("even out a gap" in reason for reason in reasons)
    assert any("is detained at Paulista 1" in reason for reason in reasons)
    tracker = full.controller.tracker
    assert max(map(tracker.delay_s, tracker.trains.values())) < 10


@pytest.mark.slow
def test_without_a_solution_in_time_the_law_takes_over(site):
    log = []
    hurried = site.with_settings(full={"solver_iterations": 1})
    recording = simulate(hurried, "full", "calm", HOLD, listening(log), duration_s=2400)
    failing = [decision for _, decision, alarms in log if "recovery-failed" in alarms]
    assert any(
        "the train ahead is" in command.reason for decision in failing for command in decision.commands
    )
    assert log[-1][2] == {}
    assert measure(recording)["violations"] == 0


@pytest.mark.slow
def test_the_headway_aim_closes_a_gap_that_the_timetable_leaves(site):
    def longest_headway_s(aim):
        gone = [Withdrawal(kind="withdrawal", at_s=0, train="09")]
        recording = simulate(
            site.with_settings(full={"aim": aim}), "full", "calm", gone, duration_s=2600, warm_up_s=900
        )
        assert measure(recording)["violations"] == 0
        left_s = [call.departure_s or 0 for call in all_calls(recording) if call.visit.stop == "Pinheiros 2"]
        return np.diff(sorted(time_s for time_s in left_s if time_s > recording.start_s - 300)).max()

    assert longest_headway_s("timetable") > 250  # two headways of 131.6 s
    assert longest_headway_s("headway") < 190


@pytest.mark.slow
@pytest.mark.parametrize(("substation", "share_left"), [("Paulista", 0.3), *thorough((None, 0.75))])
def test_departures_are_staggered_under_a_power_limit(site, substation, share_left):
    trip = SubstationTrip(kind="substation-trip", at_s=600, substation="República")
    limit = PowerLimit(kind="power-limit", at_s=600, substation=substation, percent_of_conventional_peak=75)
    free, limited = (
        simulate(site, "full", events=events, duration_s=1500) for events in ([trip], [trip, limit])
    )
    free.power_limits = limited.power_limits
    over_s = [measure(each)["power_limits"][0]["seconds_above"] for each in (free, limited)]
    assert over_s[0] >= 5
    assert over_s[1] <= share_left * over_s[0]
    assert limited.metres > 0.98 * free.metres


@pytest.mark.slow
def test_a_trip_and_a_restriction_each_bring_a_new_plan(site):
    events = [
        SubstationTrip(kind="substation-trip", at_s=100, substation="República", duration_s=200),
        SpeedRestriction(kind="restriction", at_s=500, track="1", start_m=9500, end_m=9800, speed_km_h=25),
    ]
    recording = simulate(site, "full", events=events, duration_s=900)
    made_for = [(plan.conditions.tripped, len(plan.conditions.restrictions)) for plan, _ in recording.plans]
    assert made_for == [((), 0), (("República",), 0), ((), 0), ((), 1)]
    leg = recording.plans[0][0].conditions.circuit.stops.index("Fradique Coutinho 1")
    # 429 m at 25 km/h take 62 s, against about 22 s at speed.
    assert recording.plans[-1][0].runs_s[leg] > recording.plans[0][0].runs_s[leg] + 35
    assert measure(recording)["violations"] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault", [{"quality": Quality.INVALID}, {"age_s": 60}, {"value": float("nan")}], ids=str
)
def test_a_bad_reading_is_named_while_it_lasts_and_the_saving_goes_on(site, fault):
    log = []

    def spoil(step):
        listen = listening(log)(step)

        def spoilt(snapshot):
            readings = {name: dict(own) for name, own in snapshot.substations.items()}
            if 300 <= len(log) < 600:
                readings["Luz"][Quantity.POWER] = readings["Luz"][Quantity.POWER]._replace(**fault)
            return listen(snapshot._replace(substations=readings))

        return spoilt

    simulate(site, "full", wrap=spoil, warm_up_s=0, duration_s=700)
    assert [
        second for second, (*_, alarms) in enumerate(log) if "Luz (power)" in alarms.get("power-data", "")
    ] == [*range(300, 600)]

    def saving(seconds):
        reasons = [command.reason for _, decision, _ in log[seconds] for command in decision.commands]
        assert len(reasons) > 20
        return any("when ready" in reason or "save energy" in reason for reason in reasons)

    assert (saving(slice(0, 300)), saving(slice(450, 600)), saving(slice(600, 700))) == (True, True, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "volts", "auxiliary_kw", "alarm"),
    [
        (Mismatch(), 1580, 663.6, ""),
        (Mismatch(no_load_shift_v=-20, auxiliary_kw=550), 1560, 550, ""),
        (Mismatch(no_load_shift_v=70), 1650, 663.6, "no-load voltage of 1650 V"),
        (Mismatch(auxiliary_kw=150), 1580, 150, "kW a train"),
    ],
)
def test_the_meters_correct_the_model_and_a_lasting_mismatch_is_an_alarm(
    site, plant, volts, auxiliary_kw, alarm
):
    scenario = replace(load_scenario("everyday", site), plant=plant)
    controller = run_case(Case(site, "full", scenario, duration_s=300)).controller
    meters = controller.regulator.meters
    assert [each.no_load_v for each in meters.network.substations] == pytest.approx([volts] * 7, abs=2.5)
    assert meters.auxiliary_w / 1e3 == pytest.approx(auxiliary_kw, abs=30)
    assert alarm in controller.alarms["model-mismatch"] if alarm else controller.alarms == {}


@pytest.mark.parametrize("tripped", [(), ("República",)])
def test_the_linear_network_agrees_with_the_load_flow_at_light_load(line4, tripped):
    network, tracks = line4.railway.network.without(tripped), line4.railway.line.tracks
    solver, linear = LoadFlow(network, tracks), LinearNetwork(network, tracks)
    places, powers_w = np.array([solver.place("1", 12050), solver.place("2", 14300)]), np.array([2e5, 3e5])
    flow, (one, other) = solver.solve(places, powers_w), linear.nearest_probes(places)
    together_w = 2 * powers_w.prod() * linear.weights[one] @ linear.drops[other]
    assert linear.own_loss[[one, other]] @ powers_w**2 + together_w == pytest.approx(flow.loss_w, rel=0.02)
    assert powers_w @ linear.drops[[one, other]] * linear.watts_per_drop == pytest.approx(
        flow.substation_w, rel=0.02
    )


@pytest.mark.slow
@pytest.mark.parametrize(("separation_m", "alarm"), [(30, True), (550, False)])
def test_surplus_power_is_not_blamed_on_the_model_while_trains_queue(line4, separation_m, alarm):
    site = line4.with_settings(full={"planner_steps": 0}, limits={"separation_m": separation_m})
    scenario = replace(load_scenario("everyday", site), plant=Mismatch(auxiliary_kw=1300))
    controller = run_case(Case(site, "full", scenario, trains=22, warm_up_s=0, duration_s=450)).controller
    assert controller.regulator.meters.auxiliary_w > 1.1e6
    assert ("model-mismatch" in controller.alarms) == alarm
