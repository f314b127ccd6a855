"""Which set-points hold what, as trains move. The ATS is a dictionary, and the test steps its time."""

import itertools
from dataclasses import dataclass
from datetime import UTC, datetime

import pytest

from metropace.adapters.link import USUAL_TIMEOUTS
from metropace.adapters.tags import ats
from metropace.adapters.tags.port import NoValue, TagFault
from metropace.adapters.tags.reading import Reading
from metropace.adapters.tags.service_time import ServiceTime
from metropace.adapters.warrant import Warrant
from metropace.config.ats_tags import WRITTEN
from metropace.config.coding import parse_raw
from metropace.config.scenario import load_scenario
from metropace.config.site import load_site
from metropace.railway.commands import Command, Outcome
from metropace.railway.observations import Quality
from metropace.simulators.plant.plant import Plant
from support.tags import NOON_S, NOON_TRIPS, VALUES, tag_link

HEADER = "signal,by,each,address,unit,map,neutral,scale,offset,min,max\n"
CLOCK = "clock,,,s=Clock,s\nwatchdog,,,s=Watchdog\n"
SLOTS = "train,slot,1..3,s=T{}.Number\nblock,slot,1..3,s=T{}.Block\n"
PLATFORM_DWELLS = "dwell,platform,*,s={}.Dwell,s,,0\n"
SLOT_DWELLS = "dwell,slot,1..3,s=T{}.Dwell,s,,0\n"
DWELLS_ONLY = 'gives = []\ntakes = ["departure"]'
BAD = object()


def table(*rows):
    width = HEADER.count(",")
    return HEADER + "".join(row + "," * (width - row.count(",")) + "\n" for row in "".join(rows).splitlines())


@dataclass
class Clock:
    time_s: float = 1000.0
    speed: float = 1.0
    timeouts: object = USUAL_TIMEOUTS

    def now_s(self):
        return self.time_s


class Desk:
    """It stands for the daemon on one side of an adapter, and for the ATS's port on the other."""

    def __init__(self, link):
        self.tags = {tag: tag.address.removeprefix("s=") for tag in link.tags}
        self.values = {name: parse_raw(tag.neutral or "0") for tag, name in self.tags.items()}
        self.values["Clock"] = NOON_S
        self.writes = []
        self.kept = set()  # the tags whose writes are acknowledged and dropped
        self.largest = {}  # by tag, the number above which a write is refused
        self.warrant = Warrant.COMMAND
        self.cycles = 0
        self.taken_over = set()
        self.clock = Clock()
        self.adapter = ats.TagAts(link, self.clock)
        self.adapter.supervise(self)

    def stands(self, command):
        return command.train not in self.taken_over

    async def read(self):
        values = {tag: self.values[name] for tag, name in self.tags.items()}
        return {tag: NoValue(tag, "it is bad") if raw is BAD else raw for tag, raw in values.items()}

    async def write(self, values):
        refusals = []
        for tag, raw in values.items():
            assert tag.signal in WRITTEN
            name = self.tags[tag]
            if name in self.largest and float(raw) > self.largest[name]:
                refusals.append(TagFault(tag, "out of range"))
            elif name not in self.kept:
                self.values[name] = parse_raw(str(raw))
            self.writes.append(name)
        return refusals

    def type_of(self, tag):
        return None

    async def poll(self, changes=(), seconds=1, *, frozen=False, cycles=1):
        """Let time pass and tags change, poll once, and return the set-points that are not neutral."""
        self.values.update(changes)
        self.clock.time_s += seconds
        self.values["Clock"] += 0 if frozen else seconds
        self.cycles += cycles
        await self.adapter.poll(self)
        return self.standing

    async def send(self, train, stop, *, leave_in_s=40, arrive_in_s=0, life_s=300, level=0):
        now_s = self.values["Clock"]
        command = Command(train, "", stop, now_s + leave_in_s, level, 1, now_s + life_s, 1, "a test")
        (outcome,) = await self.adapter.send([command._replace(arrival_s=now_s + arrive_in_s)])
        return outcome

    @property
    def standing(self):
        set_points = {name: tag for tag, name in self.tags.items() if tag.signal in WRITTEN and tag.neutral}
        return {
            n: self.values[n] for n, tag in set_points.items() if self.values[n] != parse_raw(tag.neutral)
        }

    @property
    def reports(self):
        return {report.train: report for report in self.adapter.latest().traffic.trains}


@pytest.fixture
def desk_of(tmp_path):
    return lambda *rows, ats=DWELLS_ONLY, **options: Desk(
        tag_link(tmp_path, table(*rows), ats=ats, **options)
    )


def slots(*trains_and_blocks):
    values = {}
    for slot, (train, block) in enumerate(trains_and_blocks, 1):
        values |= {f"T{slot}.Number": train, f"T{slot}.Block": block}
    return values


# Set-points by platform.


async def test_a_follower_waits_for_the_platforms_set_point_until_its_leader_has_gone(desk_of):
    desk = desk_of(CLOCK, SLOTS, PLATFORM_DWELLS)
    await desk.poll(slots((7, 105), (8, 104)))
    assert await desk.send("8", "B1", leave_in_s=100, arrive_in_s=25) == Outcome.APPLIED
    assert desk.standing == {}  # 7, which has no command, will be there first
    assert await desk.poll(slots((7, 106), (8, 105))) == {}
    await desk.send("7", "B1", leave_in_s=30)
    assert desk.standing == {"B1.Dwell": 30}
    assert await desk.poll(slots((7, 106), (8, 106))) == {"B1.Dwell": 30}  # 8 has crept up behind it
    assert await desk.poll(seconds=33) == {}  # 7 should have left, and 8 may be drawing in
    assert await desk.poll(slots((7, 107), (8, 106))) == {"B1.Dwell": 75}


async def test_two_trains_that_are_first_seen_at_one_platform_get_nothing(desk_of):
    desk = desk_of(CLOCK, SLOTS, PLATFORM_DWELLS)
    await desk.poll(slots((7, 106), (8, 106)))
    await desk.send("7", "B1")
    await desk.send("8", "B1")
    assert desk.standing == {}


async def test_a_stop_with_two_berths_is_commanded_only_while_one_train_is_there(desk_of):
    desk = desk_of(CLOCK, SLOTS, "dwell,platform,ends,s={}.Dwell,s,,0\n", values=VALUES + "ends,East,C\n")
    await desk.poll(slots((7, 110), (8, 109)))
    await desk.send("7", "C", leave_in_s=90)
    assert await desk.poll(slots((7, 210), (8, 109))) == {"East.Dwell": 90}  # it has changed ends
    assert await desk.poll(slots((7, 210), (8, 110))) == {}


@pytest.mark.parametrize("tag", ["T2.Number", "T2.Block"])
async def test_while_a_train_is_unaccounted_for_a_platform_is_set_only_on_arrival(desk_of, tag):
    desk = desk_of(CLOCK, SLOTS, PLATFORM_DWELLS)
    await desk.poll(slots((7, 105), (8, 203)))
    await desk.send("7", "B1")
    assert desk.standing == {"B1.Dwell": 40}
    assert await desk.poll({tag: BAD}) == {}
    assert await desk.poll({"T1.Block": 106}) == {"B1.Dwell": 40}


@pytest.mark.parametrize(
    "ahead",
    [{"T2.Number": 8, "T2.Used": False}, {"T2.Number": 0}, {"T2.Number": 9}],
    ids=["out of service", "unnumbered", "with the number of another"],
)
async def test_a_platform_is_not_set_ahead_of_a_train_that_is_not_listed(desk_of, ahead):
    desk = desk_of(CLOCK, SLOTS, "in_service,slot,1..3,s=T{}.Used\n", PLATFORM_DWELLS)
    used = {f"T{slot}.Used": True for slot in (1, 2, 3)}
    await desk.poll(slots((7, 103), (8, 105), (9, 203)) | used | ahead)
    assert await desk.send("7", "B1") == Outcome.APPLIED
    assert desk.standing == {}
    assert await desk.poll({"T1.Block": 104, "T2.Block": 106}) == {}
    assert await desk.poll({"T2.Block": 107}) == {"B1.Dwell": 40}


async def test_a_platform_is_not_set_for_the_second_of_two_trains_with_one_description(desk_of):
    desk = desk_of(CLOCK, "train,block,*,s=B{}\n", PLATFORM_DWELLS)
    await desk.poll({"B105": "****", "B103": "1A07"})
    await desk.poll({"B204": "****"})
    await desk.send("1A07", "B1")
    assert desk.standing == {}
    assert await desk.poll({"B105": "", "B107": "****"}) == {"B1.Dwell": 40}


async def test_an_empty_slots_old_place_does_not_bar_a_train_that_has_arrived(desk_of):
    desk = desk_of(CLOCK, SLOTS, PLATFORM_DWELLS)
    await desk.poll(slots((7, 106), (0, 106)))
    await desk.send("7", "B1")
    assert desk.standing == {"B1.Dwell": 40}


async def test_a_platform_that_names_its_train_settles_whose_set_point_it_is(desk_of):
    desk = desk_of(CLOCK, SLOTS, PLATFORM_DWELLS, "train,platform,*,s={}.Train\n")
    await desk.poll(slots((7, 106), (8, 106)) | {"B1.Train": "08"})
    await desk.send("7", "B1", leave_in_s=70)
    await desk.send("8", "B1", leave_in_s=30)
    assert desk.standing == {"B1.Dwell": 30}
    assert sorted(desk.reports) == ["7", "8"]


async def test_exact_positions_tell_the_leader_and_when_it_has_cleared_the_platform(desk_of):
    rows = "train,slot,1..2,s=T{}.Number\nposition,slot,1..2,s=T{}.Km,km,,,,-10\n"
    desk = desk_of(CLOCK, rows, "direction,slot,1..2,s=T{}.Way\n", PLATFORM_DWELLS, blocks="")
    ways = {"T1.Way": "Down", "T2.Way": "down", "T1.Number": 7, "T2.Number": 8}
    await desk.poll(ways | {"T1.Km": 11.1, "T2.Km": 11.25})
    assert (desk.reports["8"].track, desk.reports["8"].position_m) == ("down", 1250)
    await desk.send("7", "B2", leave_in_s=30)
    await desk.send("8", "B2", leave_in_s=80)
    assert await desk.poll({"T1.Km": 11.01}) == {"B2.Dwell": 30}
    assert await desk.poll({"T1.Km": 10.99}) == {"B2.Dwell": 80}


# Set-points by slot or by train.


async def test_a_slots_set_point_follows_its_train_and_never_catches_the_next(desk_of):
    desk = desk_of(CLOCK, SLOTS, SLOT_DWELLS)
    await desk.poll(slots((7, 106)))
    await desk.send("7", "B1")
    assert desk.standing == {"T1.Dwell": 40}
    assert await desk.poll(slots((9, 106), (7, 106))) == {"T2.Dwell": 40}
    assert await desk.poll({"T2.Number": BAD}) == {}
    assert await desk.poll(slots((9, 106), (0, 0))) == {}


async def test_a_trains_set_point_waits_until_it_cannot_be_at_the_stop_before(desk_of):
    desk = desk_of(CLOCK, "block,train,T1..T2,s={}.Block,,,0\ndwell,train,T1..T2,s={}.Dwell,s,,0\n")
    await desk.poll({"T1.Block": 109})
    assert list(desk.reports) == ["T1"]
    assert await desk.send("T1", "C") == Outcome.APPLIED
    assert desk.standing == {}
    assert await desk.poll({"T1.Block": 110}) == {"T1.Dwell": 40}
    assert await desk.poll({"T1.Block": 209}) == {}


# A whole line.


@pytest.mark.slow
@pytest.mark.parametrize("by", ["platform", "slot"])
async def test_no_train_in_a_queue_ever_stands_under_anothers_dwell(desk_of, tmp_path, by):
    """The plant knows who really stands where. Each train has its own dwell, and 03 holds up the rest."""
    rows = SLOTS + {"platform": PLATFORM_DWELLS, "slot": SLOT_DWELLS}[by]
    desk = desk_of(CLOCK, rows, ats=DWELLS_ONLY + "\nperiod_s = 5")
    site = load_site(tmp_path)
    plant = Plant(site.railway, site.timetable, load_scenario("calm", site), 0)
    dwells_s = {"01": 20, "02": 30, "03": 150}
    stays = {}  # by train, stop and arrival: the dwells that the ATS held for it, second by second
    for second in range(3600):
        plant.step()
        trains = plant.traffic().trains
        if second % 5 == 0:
            blocks = site.railway.ats.blocks
            places = [(each.train, blocks.at(each.track, each.position_m).id) for each in trains]
            turn = second // 45 % 3  # the ATS reorders its list now and then
            desk.values.update(slots(*places[turn:], *places[:turn]))
        await desk.poll()
        for each in trains:
            await desk.send(each.train, each.stop, leave_in_s=dwells_s[each.train], arrive_in_s=0)
            if each.at_stop and each.stop not in ("A", "C") and each.train in desk.reports and second > 200:
                slot = next(n for n in (1, 2, 3) if desk.values[f"T{n}.Number"] == each.train)
                held = desk.values[f"{each.stop}.Dwell" if by == "platform" else f"T{slot}.Dwell"]
                stays.setdefault((each.train, each.stop, each.arrival_s), []).append(held)
                leave_s = each.arrival_s + dwells_s[each.train]
                plant.apply(Command(each.train, "", each.stop, leave_s, 0, second, leave_s + 1, 1, "a test"))
    assert len(stays) > 40
    assert len(plant.waits) > 10  # trains did queue
    assert [stay for stay, held in stays.items() if not set(held) <= {0, dwells_s[stay[0]]}] == []
    assert [stay for stay, held in stays.items() if len(held) > 10 and held[-1] == 0] == []


# What is written.


@pytest.mark.parametrize(
    ("row", "leave_in_s", "written"),
    [
        ("dwell,slot,1..3,s=T{}.X,s,,0", 30.4, 40),  # the train came 10 s ago
        ("dwell,slot,1..3,s=T{}.X,s,,0,0.1", 30.4, 404),
        ("dwell,slot,1..3,s=T{}.X,ms,,-1", 30.4, 40_400),
        ("dwell,slot,1..3,s=T{}.X,s,,0", -20, 1),  # 0 would be no command
        ("dwell,slot,1..3,s=T{}.X,s,,0,,,15,99", -20, 15),
        ("dwell,slot,1..3,s=T{}.X,s,,255,,,,255", 290, 254),
        ("hold_time,slot,1..3,s=T{}.X,s,,0", 30, 16),  # the usual dwell is 24 s
        ("hold_time,slot,1..3,s=T{}.X,s,,0", 10, None),
        ("hold,slot,1..3,s=T{}.X,,,1", 30, 0),
        ("hold,slot,1..3,s=T{}.X,,holds,1", 30, 2),
        ("hold,slot,1..3,s=T{}.X,,,0", -1, None),
        ("departure,slot,1..3,s=T{}.X,s,,-1", 30.4, NOON_S + 32),
    ],
)
async def test_a_departure_in_the_atss_own_terms(desk_of, row, leave_in_s, written):
    desk = desk_of(CLOCK, SLOTS, row + "\n", values="map,value,meaning\nholds,1,false\nholds,2,TRUE\n")
    await desk.poll(slots((7, 106)))
    assert await desk.send("7", "B1", leave_in_s=leave_in_s, arrive_in_s=-10) == Outcome.APPLIED
    assert desk.standing.get("T1.X") == written


async def test_a_hold_is_lifted_at_the_departure_though_the_clock_moves_every_five_seconds(desk_of):
    desk = desk_of(CLOCK, SLOTS, "hold,platform,*,s={}.Hold,,,0\n", ats=DWELLS_ONLY + "\nperiod_s = 5")
    await desk.poll(slots((7, 106)))
    await desk.send("7", "B1", leave_in_s=3)
    assert [await desk.poll(frozen=True) for _ in range(3)] == [{"B1.Hold": 1}, {"B1.Hold": 1}, {}]


async def test_a_hold_that_is_cut_short_is_reported_for_a_minute(desk_of):
    desk = desk_of(CLOCK, SLOTS, "dwell,platform,*,s={}.Dwell,s,,0,,,,90\n")
    await desk.poll(slots((7, 106)))
    await desk.send("7", "B1", leave_in_s=91)
    assert (desk.standing, desk.adapter.fault) == ({"B1.Dwell": 90}, "")
    await desk.send("7", "B1", leave_in_s=120)
    await desk.poll(slots((7, 107)), seconds=59)
    assert desk.adapter.fault == (
        "ats_tags.csv:6: the dwell of platform B1: it takes at most 90 s, which is too short to hold train 7"
    )
    await desk.poll(seconds=2)
    assert desk.adapter.fault == ""


async def test_a_value_that_the_ats_refuses_is_reported_for_a_minute(desk_of):
    desk = desk_of(CLOCK, SLOTS, PLATFORM_DWELLS)
    desk.largest["B1.Dwell"] = 99
    await desk.poll(slots((7, 106)))
    assert await desk.send("7", "B1", leave_in_s=120) == Outcome.INVALID
    await desk.poll(seconds=59)  # it has taken the neutral value since
    assert desk.adapter.fault == "ats_tags.csv:6: the dwell of platform B1: out of range"
    await desk.poll(seconds=2)
    assert desk.adapter.fault == ""


async def test_refusals(desk_of):
    desk = desk_of(CLOCK, SLOTS, PLATFORM_DWELLS)
    await desk.poll(slots((7, 110)))
    assert await desk.send("7", "C") == Outcome.NO_SET_POINT
    assert await desk.send("7", "Nowhere") == Outcome.INVALID
    assert await desk.send("6", "B1") == Outcome.INVALID
    assert await desk.send("7", "C2", life_s=0) == Outcome.EXPIRED
    no_arrival = Command("7", "", "C2", NOON_S + 50, 0, 1, NOON_S + 60, 1, "a test")
    assert await desk.adapter.send([no_arrival]) == [Outcome.INVALID]


# When a command ends.


@pytest.fixture
async def held(desk_of):
    desk = desk_of(CLOCK, SLOTS, PLATFORM_DWELLS)
    await desk.poll(slots((7, 106)))
    await desk.send("7", "B1", life_s=30)
    assert desk.standing == {"B1.Dwell": 40}
    desk.writes.clear()
    return desk


async def test_a_new_arrival_estimate_is_written_and_an_expired_command_is_not(held):
    await held.send("7", "B1", arrive_in_s=-4, life_s=3)
    assert [await held.poll() for _ in range(3)] == [{"B1.Dwell": 44}, {"B1.Dwell": 44}, {}]


async def test_a_takeover_ends_a_command_for_good(held):
    held.taken_over.add("7")
    assert await held.poll() == {}
    held.taken_over.clear()
    assert await held.poll() == {}


async def test_a_command_does_not_outlast_a_clock_that_is_set_back(held):
    assert await held.poll({"Clock": NOON_S - 3600}) == {}


async def test_a_set_point_whose_clearing_is_acknowledged_and_dropped_stops_the_watchdog(held):
    held.kept.add("B1.Dwell")
    for _ in range(11):  # a gateway may be this slow to show a write
        await held.poll(slots((7, 107)))
    assert (held.writes.count("Watchdog"), held.adapter.fault) == (11, "")
    for _ in range(3):
        await held.poll()
    assert held.writes.count("Watchdog") == 11
    assert (
        "ats_tags.csv:6: the dwell of platform B1: it holds '40', though 0 was written" in held.adapter.fault
    )
    await held.poll({"B1.Dwell": 0})  # the ATS's watchdog has run out
    assert (held.writes.count("Watchdog"), held.adapter.fault) == (12, "")


@pytest.mark.parametrize(("shown", "is_fault"), [(25, True), (0, False)])
async def test_an_ats_that_alters_or_clears_a_command_keeps_its_watchdog(held, shown, is_fault):
    for _ in range(15):
        await held.poll({"B1.Dwell": shown})
    assert ("it holds '25', though 40 was written" in held.adapter.fault) == is_fault
    assert bool(held.adapter.fault) == is_fault
    await held.poll(slots((7, 107)) | {"B1.Dwell": shown})
    await held.poll()
    assert (held.writes.count("Watchdog"), held.adapter.fault) == (17, "")


async def test_the_watchdog_beats_only_for_a_cycle(held):
    for cycles in (1, 0, 0, 1):
        await held.poll(cycles=cycles)
    assert held.writes == ["Watchdog", "Watchdog"]


@pytest.mark.parametrize(("warrant", "writes"), [(Warrant.WITHDRAW, ["B1.Dwell"]), (Warrant.NONE, [])])
async def test_a_leader_takes_back_only_what_it_wrote_and_a_standby_nothing(held, warrant, writes):
    held.warrant = warrant
    for _ in range(3):
        await held.poll({"C1.Dwell": 55})
    assert await held.send("7", "B1") == Outcome.UNANSWERED
    assert held.writes == writes
    held.warrant = Warrant.COMMAND
    await held.poll()
    assert held.writes.index("C1.Dwell") < held.writes.index("Watchdog")
    assert held.values["C1.Dwell"] == 0


async def test_a_frozen_ats_loses_its_set_points_and_its_watchdog(held):
    received_s = held.adapter.latest().received_s
    assert await held.poll(seconds=5, frozen=True) == {"B1.Dwell": 40}
    held.writes.clear()
    assert await held.poll(frozen=True) == {}
    assert (held.writes, held.adapter.latest().received_s) == (["B1.Dwell"], received_s)


async def test_the_first_beat_differs_from_the_last_daemons_and_the_count_wraps(desk_of):
    desk = desk_of("clock,,,s=Clock,s\nwatchdog,,,s=Watchdog,,,,,,0,3\n", SLOTS, PLATFORM_DWELLS)
    desk.values["Watchdog"] = 1
    counts = []
    for _ in range(4):
        await desk.poll()
        counts.append(desk.values["Watchdog"])
    assert counts == [2, 3, 0, 1]


# Reading.


async def test_a_train_in_two_berths_is_in_the_one_that_it_entered_last(desk_of):
    desk = desk_of(CLOCK, "train,block,*,s=B{},,,----\n")
    await desk.poll({f"B{first + n}": "----" for first in (101, 201) for n in range(10)})
    await desk.poll({"B204": "1A07 ", "B205": "1A07", "B103": "0"})
    assert {name: report.position_m for name, report in desk.reports.items()} == {"1A07": 700, "0": 500}
    await desk.poll({"B203": "1A07", "B204": "", "B205": "1A07"})  # 205 was never cleared
    assert desk.reports["1A07"].position_m == 500


async def test_two_slots_that_move_apart_under_one_number_are_two_trains(desk_of):
    desk = desk_of(CLOCK, SLOTS)
    await desk.poll(slots((7, 103)))
    await desk.poll(slots((7, 104), (7, 104)))  # it changes slots,
    await desk.poll(slots((7, 104), (7, 105)))  # and the old one is not cleared
    assert (desk.reports["7"].quality, desk.adapter.fault) == (Quality.GOOD, "")
    await desk.poll(slots((7, 103), (7, 106)))
    await desk.poll()
    assert desk.reports["7"].quality is Quality.INVALID
    assert desk.adapter.fault == "ats_tags.csv:4: the train of slot 1: another slot has a train 7 too"
    await desk.poll({"T1.Number": 8})
    assert (desk.reports["7"].quality, desk.adapter.fault) == (Quality.GOOD, "")


async def test_an_ats_that_has_only_platform_tags(desk_of):
    rows = "train,platform,*,s={}.Train\nberthed,platform,*,s={}.In\nready,platform,*,s={}.Ready\n"
    joints_m = (0, 200, 400, 1000, 1200, 1600, 1800, 2000)
    blocks = "block,track,start_m,end_m\n" + "".join(
        f"{track} {start_m},{track},{start_m},{end_m}\n"
        for track in ("up", "down")
        for start_m, end_m in itertools.pairwise(joints_m)
    )
    desk = desk_of(
        CLOCK, rows, PLATFORM_DWELLS, blocks=blocks, ats='gives = ["ready"]\ntakes = ["departure"]'
    )
    await desk.poll({"B2.Train": 7, "B2.In": True, "A2.Ready": True})
    report = desk.reports["7"]
    assert (report.track, report.position_m, report.at_stop, report.ready) == ("down", 1100, True, False)
    await desk.send("7", "B2")
    assert desk.standing == {"B2.Dwell": 40}
    assert await desk.poll({"B2.Train": 8}) == {}
    assert {name: each.position_m for name, each in desk.reports.items()} == {"7": 700, "8": 1100}
    await desk.send("7", "A2")
    assert desk.standing == {"A2.Dwell": 40}
    await desk.poll({"B2.Train": 0, "A2.Train": 8})  # so 7 is no longer on its way there
    assert (list(desk.reports), desk.standing) == (["8"], {})
    await desk.poll({"A2.Train": 0})
    assert desk.reports["8"].position_m == 100
    for _ in range(900):
        await desk.poll()
    assert desk.reports == {}


async def test_trips_and_trains_take_the_spelling_of_the_sites_timetable(desk_of):
    values = "map,value,meaning\ntrips,1005,01-005\nyard,DEPOT,\nyard,*,*\n"
    rows = (
        "train,slot,1..3,s=T{}.Number\nblock,slot,1..3,s=T{}.Block,,yard\ntrip,slot,1..3,s=T{}.Trip,,trips\n"
    )
    desk = desk_of(CLOCK, rows, ats='gives = ["timetable"]', values=values)
    await desk.poll(slots((1, "0106"), (2, "Depot"), (3, 101)) | {"T1.Trip": 1005.0, "T3.Trip": 77})
    assert [(each.train, each.trip, each.quality) for each in desk.reports.values()] == [
        ("01", "01-005", Quality.GOOD),
        ("03", "", Quality.INVALID),
    ]
    assert list(desk.adapter.latest().timetable.duties) == ["01", "02", "03"]
    assert desk.adapter.fault == "ats_tags.csv:6: the trip of slot 3: the map 'trips' has no value '77'"


async def test_a_time_that_puts_the_line_far_ahead_of_its_trips_leaves_the_trains_to_the_ats(desk_of):
    desk = desk_of(
        CLOCK, SLOTS, "trip,slot,1..3,s=T{}.Number\n", ats='gives = ["timetable"]', timetable=NOON_TRIPS
    )

    async def qualities(changes):
        await desk.poll(changes)
        return {report.quality for report in desk.reports.values()}

    hour_early = {"Clock": NOON_S - 3600}
    assert await qualities(slots((1, 102), (2, 101)) | hour_early) == {Quality.GOOD}  # they wait to begin
    assert await qualities(slots((1, 104), (2, 102))) == {Quality.INVALID}
    assert desk.adapter.fault == (
        "ats_tags.csv:2: the clock: by this clock, most trains are about 62 min ahead of their trips; "
        "check the time and the site's timezone"
    )
    assert await qualities(slots((0, 0), (2, 102))) == {Quality.INVALID}
    assert await qualities(slots((1, 104)) | {"Clock": NOON_S}) == {Quality.GOOD}
    assert await qualities({"Clock": NOON_S + 7200}) == {Quality.GOOD}  # a line may be that late
    assert desk.adapter.fault == ""


async def test_an_empty_slots_bad_values_are_no_fault(desk_of):
    desk = desk_of(CLOCK, SLOTS, "in_service,slot,1..3,s=T{}.Used\n")
    await desk.poll(slots((BAD, BAD), (0, BAD), (9, 106)) | {"T2.Used": True, "T3.Used": True})
    assert (list(desk.reports), desk.adapter.fault) == (["9"], "")


async def test_an_unchanged_place_is_news_only_once_a_period(desk_of):
    desk = desk_of(CLOCK, SLOTS, ats="gives = []\nperiod_s = 5")
    times_s = []
    for block in (104, 104, 105, 105, 105, 105, 105, 105, 105):
        await desk.poll(slots((7, block)))
        times_s.append(desk.reports["7"].time_s - NOON_S)
    assert times_s == [1, 1, 3, 3, 3, 3, 3, 8, 8]


# The time. The site is in Lisbon, and is closed from 01:00 to 05:00, so its day turns at 03:00.


def unix_s(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("unit", "raw", "hours"),
    [
        ("s", 1800, 24.5),
        ("s", 88_200, 24.5),
        ("s", 3 * 3600, 3),
        ("unix_s", unix_s("2026-07-01 23:30"), 24.5),  # summer time is an hour ahead
        ("unix_ms", unix_s("2026-01-15 02:45") * 1000, 26.75),
        ("unix_s", unix_s("2026-03-29 01:30"), 25.5),  # the clocks went forward at 01:00, and the day runs on
        ("unix_s", unix_s("2026-03-29 04:00"), 5),
        ("unix_s", NOON_S, None),
        ("s", unix_s("2026-07-01 23:30"), None),
    ],
)
def test_the_service_day_passes_midnight(tmp_path, unit, raw, hours):
    link = tag_link(tmp_path, table(f"clock,,,s=Clock,{unit}\n", SLOTS))
    time = ServiceTime(link, Clock())
    reading = Reading({link.tags[0]: raw})
    time.advance(reading)
    assert time.time_s == (hours and pytest.approx(hours * 3600))
    assert bool(reading.faults) == (hours is None)


def test_with_a_heartbeat_the_time_is_the_sites_own_at_the_daemons_speed(tmp_path):
    link = tag_link(tmp_path, table("heartbeat,,,s=Beat\n", SLOTS))
    start_s = unix_s("2026-07-01 22:59:50")
    wall_s = iter([start_s, start_s, start_s + 1, start_s + 2])
    time = ServiceTime(link, Clock(speed=10), unix_s=lambda: next(wall_s))
    moved = [time.advance(Reading({link.tags[0]: beat})) for beat in (True, True, False)]
    assert (moved, time.time_s) == ([True, False, True], 86_410)
    assert time.origin_s == unix_s("2026-06-30 23:00")
    assert [time.in_unit(86_440, unit) for unit in ("s", "service_s")] == [40, 86_440]
    assert time.in_unit(86_440, "unix_s") == unix_s("2026-07-01 23:00:40")
