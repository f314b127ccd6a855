"""Finds, at a start, the state that the last daemon left. Whatever leaves a doubt makes it a lost state."""

from pathlib import Path
from typing import NamedTuple

from metropace.service.daemon.state import Home, State, read_state
from metropace.service.daemon.state_file import StateFile, Unreadable, read_state_file
from metropace.service.journal.store import Store

USUAL_JOURNAL = "journal.sqlite"  # in the state folder


class Recalled(NamedTuple):
    state: State | None = None  # the newest copy that can be read
    doubt: str = ""  # why that may not be the last word. With neither, this is the first start


def recall(journal: Store, file: StateFile | None, has_standby: bool) -> Recalled:
    """With no file, the journal is the state's only home."""
    journalled = _from_journal(journal)
    if file is None:
        return journalled
    was_used = file.was_used()  # before the reading, because another member may be starting too
    try:
        own = read_state_file(file.path)
    except Unreadable as failure:
        return Recalled(_newest(*_of_others(file, has_standby), journalled.state), str(failure))
    copy = journalled.state
    filed = _newest(own, *_of_others(file, has_standby))
    if filed and copy and copy.home is Home.JOURNAL:
        copy = None  # of a daemon on a GTFS-Realtime feed, which never saw the file
    state = _newest(filed, copy)

    if own is None and ((copy and copy.home is Home.FILE) or (was_used and not filed)):
        return Recalled(state, f"{file.path} is missing")
    if state is None:
        return Recalled(None, journalled.doubt or journal.earlier_life or _other_journal(file, journal.path))
    if state.followed and not has_standby:
        return Recalled(state, "the stored state is a standby's copy, which may be behind the leader's")
    return Recalled(state, journalled.doubt)


def _from_journal(journal: Store) -> Recalled:
    text = journal.stored_state()
    if text is None:
        return Recalled()
    state = read_state(text)
    return Recalled(state, "" if state else "the state in the journal is unreadable")


def _of_others(file: StateFile, has_standby: bool) -> list[State]:
    states = []
    for path in file.others():
        try:
            state = read_state_file(path)
        except Unreadable:  # it is another's, and our own or etcd's will do
            continue
        if state:
            # Another member may have led on since it wrote this.
            states.append(state._replace(followed=True) if has_standby and state.epoch else state)
    return states


def _newest(*copies: State | None) -> State | None:
    """Of equals, the first."""
    return max((copy for copy in copies if copy), key=State.order, default=None)


def _other_journal(file: StateFile, journal: Path | None) -> str:
    """A release with no state file kept the state in its journal, which need not be the one named today."""
    usual = file.path.with_name(USUAL_JOURNAL)
    if journal and journal.resolve() != usual.resolve() and usual.exists():
        return f"this site has run with another journal, {usual}"
    return ""
