"""The journal's tables in today's format, and which record each of them holds."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from metropace.control.plans.plan import Plan
from metropace.control.snapshot import Snapshot
from metropace.railway.commands import Command
from metropace.railway.timetable import Trip
from metropace.service.journal.entries import Acknowledgement, ActionTaken, AlarmEvent, Cycle, Opening
from metropace.service.journal.layouts import Kind, Layout, fields_of, layout_of

# A change here needs a step in `migrations`. A record's new field does not: its column is added by itself.
SCHEMA = (
    "CREATE TABLE state (id INTEGER PRIMARY KEY CHECK (id = 1), body TEXT NOT NULL)",
    # `whole` becomes 0 when retention begins to delete the segment.
    """CREATE TABLE segments (
        id INTEGER PRIMARY KEY AUTOINCREMENT, at REAL, version TEXT, controller TEXT, memory TEXT,
        sequence INTEGER, site BLOB, whole INTEGER DEFAULT 1, layouts TEXT)""",
    "CREATE TABLE timetables (id INTEGER PRIMARY KEY, segment INTEGER, trips BLOB)",
    "CREATE TABLE plans (id INTEGER PRIMARY KEY, segment INTEGER, plan BLOB)",
    # `seen` is the snapshot less its timetable and its plan, which are stored only when they change.
    """CREATE TABLE cycles (
        id INTEGER PRIMARY KEY, segment INTEGER, at REAL, time_s REAL, timetable INTEGER, plan INTEGER,
        seen BLOB, failed INTEGER)""",
    """CREATE TABLE commands (
        segment INTEGER, cycle INTEGER, sending INTEGER, train TEXT, trip TEXT, stop TEXT,
        earliest_departure_s REAL, level INTEGER, sequence INTEGER, expiry_s REAL, epoch INTEGER,
        reason TEXT)""",
    "CREATE INDEX commands_of_cycle ON commands (cycle)",
    """CREATE TABLE acknowledgements (
        segment INTEGER, at REAL, epoch INTEGER, sequence INTEGER, train TEXT, outcome TEXT)""",
    """CREATE TABLE alarms (
        segment INTEGER, at REAL, alarm TEXT, subject TEXT, event TEXT, rank TEXT, cause TEXT)""",
    "CREATE TABLE actions (segment INTEGER, at REAL, operator TEXT, action TEXT)",
    # It is filled and emptied again to find out whether a disk that was full has room.
    "CREATE TABLE spare (filler BLOB)",
)

# Each of these has its rows in the order of their segments.
SEGMENT_TABLES = ("cycles", "commands", "acknowledgements", "alarms", "actions", "timetables", "plans")
EVENT_TABLES = {Acknowledgement: "acknowledgements", AlarmEvent: "alarms", ActionTaken: "actions"}


class SegmentLayouts(NamedTuple):
    """The fields that each kind of record had when a segment was written."""

    opening: Layout
    cycle: Layout
    seen: Layout
    trip: Layout
    plan: Layout
    command: Layout
    acknowledgement: Layout
    alarm: Layout
    action: Layout


def _layout(record: Kind, stored_apart: Collection[str] = ()) -> Layout:
    return {name: layout_of(kind) for name, kind in fields_of(record).items() if name not in stored_apart}


LAYOUTS = SegmentLayouts(
    opening=_layout(Opening),
    cycle=_layout(Cycle, stored_apart=("snapshot", "commands")),
    seen=_layout(Snapshot, stored_apart=("timetable", "plan")),
    trip=_layout(Trip),
    plan=_layout(Plan),
    command=_layout(Command),
    acknowledgement=_layout(Acknowledgement),
    alarm=_layout(AlarmEvent),
    action=_layout(ActionTaken),
)

# These tables have a column for each field of their record, so that people can query them.
# A new field of such a record must therefore be a number, a text or None.
RECORD_COLUMNS: Mapping[str, Collection[str]] = {
    "segments": LAYOUTS.opening,
    "cycles": LAYOUTS.cycle,
    "commands": LAYOUTS.command,
    "acknowledgements": LAYOUTS.acknowledgement,
    "alarms": LAYOUTS.alarm,
    "actions": LAYOUTS.action,
}
