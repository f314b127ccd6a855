"""Turns entries into rows of the journal's tables. Every value goes to a column by its name."""

import functools
import sqlite3
from collections.abc import Callable, Mapping
from importlib.metadata import version

from metropace.control.plans.plan import Plan
from metropace.railway.timetable import Timetable
from metropace.service.journal import codec
from metropace.service.journal.entries import Cycle, Event, Opening, StateCopy
from metropace.service.journal.tables import EVENT_TABLES, LAYOUTS

NO_SEGMENT = 0  # of an event that comes before a new file has its first opening


class Rows:
    """Inserts rows, inside its caller's transaction. Each belongs to the segment that was opened last."""

    def __init__(self, site_files: Mapping[str, bytes], note_loss: Callable[[str], None]) -> None:
        # Latin-1 maps each byte to one character, so JSON can hold a file of any kind.
        self._site = codec.pack({name: content.decode("latin-1") for name, content in site_files.items()})
        self._note_loss = note_loss
        self.segment = NO_SEGMENT
        self._forget_shared_rows()

    def add_opening(self, database: sqlite3.Connection, opening: Opening) -> None:
        fields = {**opening._asdict(), "memory": codec.to_text(opening.memory)}
        self.segment = _insert(
            database,
            "segments",
            version=version("metropace"),
            site=self._site,
            layouts=codec.to_text(LAYOUTS._asdict()),
            **fields,
        )
        self._forget_shared_rows()

    def add_cycle(self, database: sqlite3.Connection, cycle: Cycle) -> None:
        snapshot = cycle.snapshot
        self._share_timetable(database, snapshot.timetable)
        self._share_plan(database, snapshot.plan)
        cycle_row = _insert(
            database,
            "cycles",
            segment=self.segment,
            time_s=snapshot.time_s,
            timetable=self._timetable_row,
            plan=self._plan_row,
            seen=self._packed([getattr(snapshot, name) for name in LAYOUTS.seen]),
            **{name: getattr(cycle, name) for name in LAYOUTS.cycle},
        )
        for command in cycle.commands:
            _insert(
                database,
                "commands",
                segment=self.segment,
                cycle=cycle_row,
                sending=snapshot.sending,
                **command._asdict(),
            )

    def add_event(self, database: sqlite3.Connection, event: Event) -> None:
        _insert(database, EVENT_TABLES[type(event)], segment=self.segment, **event._asdict())

    def replace_state(self, database: sqlite3.Connection, state: StateCopy) -> None:
        database.execute("REPLACE INTO state (id, body) VALUES (1, ?)", (state.text,))

    def _forget_shared_rows(self) -> None:
        """Cycles share the row of a timetable or a plan only within a segment, which is deleted whole."""
        self._timetable: Timetable | None = None
        self._timetable_row: int | None = None
        self._plan: Plan | None = None
        self._plan_row: int | None = None

    def _share_timetable(self, database: sqlite3.Connection, timetable: Timetable) -> None:
        """An adapter gives the same object for as long as a timetable is in force, so identity will do."""
        if timetable is not self._timetable:
            trips = self._packed(timetable.trips)
            self._timetable_row = _insert(database, "timetables", segment=self.segment, trips=trips)
            self._timetable = timetable

    def _share_plan(self, database: sqlite3.Connection, plan: Plan | None) -> None:
        if plan is None:
            self._plan_row = None
        elif plan is not self._plan:
            self._plan_row = _insert(database, "plans", segment=self.segment, plan=self._packed(plan))
        self._plan = plan

    def _packed(self, value: object) -> bytes | None:
        """Return None for what an adapter gave and JSON cannot hold. The commands are recorded even so."""
        try:
            return codec.pack(value)
        except Exception as failure:
            self._note_loss(f"some snapshots cannot be stored, so their cycles will not replay: {failure}")
            return None


def _insert(database: sqlite3.Connection, table: str, /, **columns: object) -> int:
    """Return the id of the new row."""
    cells = [codec.cell(value) for value in columns.values()]
    return database.execute(_insert_statement(table, tuple(columns)), cells).lastrowid or 0


@functools.cache
def _insert_statement(table: str, columns: tuple[str, ...]) -> str:
    names = ", ".join(f'"{name}"' for name in columns)
    marks = ", ".join("?" for _ in columns)
    return f"INSERT INTO {table} ({names}) VALUES ({marks})"
