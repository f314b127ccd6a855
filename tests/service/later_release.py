"""A program that plays a later release, in which every stored record has gained a field.

    python later_release.py MODULE:CLASS,... FOLDER

It adds the field to each class's source as it is imported, ahead of the fields that have defaults, so those
move. It reads and replays the folder's journal, and writes on in that and the state file with the field set.
"""

import ast
import json
import sys
from collections.abc import Mapping
from contextlib import closing
from importlib.machinery import SourceFileLoader
from pathlib import Path

NEW_FIELD = 'added: str = ""'


def grow_on_import(records):
    usual = SourceFileLoader.get_code

    def get_code(loader, module):
        if not any(record.startswith(f"{module}:") for record in records):
            return usual(loader, module)
        tree = ast.parse(loader.get_source(module))
        for node in tree.body:
            if isinstance(node, ast.ClassDef) and f"{module}:{node.name}" in records:
                required = [each for each in node.body if isinstance(each, ast.AnnAssign) and not each.value]
                place = node.body.index(required[-1]) + 1 if required else 1
                node.body.insert(place, ast.parse(NEW_FIELD).body[0])
        return compile(tree, loader.path, "exec")

    SourceFileLoader.get_code = get_code


def with_added(value, text):
    """Set the new field of every record in the value."""
    if hasattr(value, "_fields"):
        fields = {name: with_added(item, text) for name, item in value._asdict().items()}
        return type(value)(**fields | {"added": text})
    if hasattr(value, "trips"):
        return type(value)(with_added(value.trips, text))
    if isinstance(value, Mapping):
        return {key: with_added(item, text) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return type(value)(with_added(item, text) for item in value)
    return value


def main(folder):
    from metropace.config import schema
    from metropace.service.daemon.state_file import StateFile, read_state_file
    from metropace.service.journal.database import open_to_read
    from metropace.service.journal.entries import Acknowledgement, ActionTaken, AlarmEvent
    from metropace.service.journal.reader import Reader
    from metropace.service.journal.replay import replay
    from metropace.service.journal.store import Store

    journal = folder / "journal.sqlite"

    def read():
        with open_to_read(journal) as database:
            reader = Reader(database, journal)
            return [(segment, list(reader.cycles(segment.id))) for segment in reader.segments()]

    ((segment, cycles),) = read()
    assert cycles == with_added(cycles, "")
    with open_to_read(journal) as database:
        replayed = [each.commands for each in replay(Reader(database, journal), segment)]
    assert list(map(len, replayed)) == [len(cycle.commands) for cycle in cycles]
    events = [
        Acknowledgement(at=1.0, epoch=1, sequence=1, train="07", outcome="applied"),
        AlarmEvent(at=1.0, alarm="deposed", subject="", event="raised", rank="critical", cause="a test"),
        ActionTaken(at=1.0, operator="Ana", action="{}"),
    ]
    opening = with_added(segment.opening._replace(memory=state_in(folder).memory), "new")
    grown_cycles = with_added(cycles, "new")
    with closing(Store(journal, schema.Journal(keep_days=36_500), segment.site.railway_files)) as store:
        store.write([opening, *grown_cycles, *with_added(events, "new")])
    (_, old_cycles), (new_segment, new_cycles) = read()
    assert old_cycles == cycles
    assert (new_segment.opening, new_cycles) == (opening, grown_cycles)

    state = state_in(folder)
    assert state == with_added(state, "")
    file = StateFile(folder)
    file.store(with_added(state, "new"))
    file.write()
    assert read_state_file(file.path) == with_added(state, "new")
    print(json.dumps({"unused": state.text(), "learnt": state._replace(memory=opening.memory).text()}))


def state_in(folder):
    from metropace.service.daemon.state_file import read_state_file

    return read_state_file(folder / "state.json")


if __name__ == "__main__":
    grow_on_import(sys.argv[1].split(","))
    main(Path(sys.argv[2]))
