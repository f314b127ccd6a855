"""Brings a journal of an older format up to today's. Only the daemon that writes the file does so.

To change the format, change `tables.SCHEMA`, raise `FORMAT`, add the step that leads to it, and add a sample
to the tests. The reader must go on reading every older format as it is, because it never changes a file.
"""

import sqlite3
from collections.abc import Iterator

from metropace.service.journal import codec, format_1
from metropace.service.journal.tables import RECORD_COLUMNS

FORMAT = 2

# Under each format are the statements that lead from it to the next.
STEPS: dict[int, tuple[str, ...]] = {
    # Each segment names the fields of its records. A default gives the old ones their names without
    # touching a row, so this is quick on any size of file, and a damaged page cannot stop it.
    1: (f"ALTER TABLE segments ADD COLUMN layouts TEXT DEFAULT '{codec.to_text(format_1.SEGMENT)}'",),
}


def format_of(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA user_version").fetchone()[0])


def migrate(database: sqlite3.Connection) -> None:
    """Run the steps that are due, and add a column for each field that a record has gained.

    It is all one transaction, so a crash or a full disk leaves the journal as it was.
    """
    found = format_of(database)
    with database:
        database.execute("BEGIN")  # Python begins none by itself for a change of the schema
        for older in range(found, FORMAT):
            for statement in STEPS[older]:
                database.execute(statement)
            database.execute(f"PRAGMA user_version = {older + 1}")
        for table, column in list(_missing_columns(database)):
            database.execute(f'ALTER TABLE {table} ADD COLUMN "{column}"')


def _missing_columns(database: sqlite3.Connection) -> Iterator[tuple[str, str]]:
    for table, wanted in RECORD_COLUMNS.items():
        present = {name for (name,) in database.execute("SELECT name FROM pragma_table_info(?)", (table,))}
        if present:  # a table that is gone is for the first write to report
            yield from ((table, column) for column in wanted if column not in present)
