"""Finds, at a start, the state that the last daemon left. Whatever leaves a doubt makes it a lost state."""

from pathlib import Path
from typing import NamedTuple

from metropace.service.daemon.state import Home, State
from metropace.service.daemon.state_file import StateFile, Unreadable, read_state_file
from metropace.service.daemon.state_text import read_state
from metropace.service.journal.store import Store

USUAL_JOURNAL = "journal.sqlite"  # in the state folder


class Recalled(NamedTuple):
    """A start has found this. With neither a state nor a doubt, it is the first start."""

    state: State | None = None  # the newest copy that can be read
    doubt: str = ""  # why that copy may not be the last word


def recall(journal: Store, file: StateFile | None, *, has_standby: bool) -> Recalled:
    """Weigh the copies in the state files and the journal. With no file, the journal's is the only one."""
    journalled = _from_journal(journal)
    if file is None:
        return journalled
    folder_was_used = file.was_used()  # before the reading, because another member may be starting too
    try:
        own = read_state_file(file.path)
    except Unreadable as failure:
        others = _from_other_files(file, has_standby=has_standby)
        return Recalled(state=_newest(*others, journalled.state), doubt=str(failure))

    filed = _newest(own, *_from_other_files(file, has_standby=has_standby))
    copy = journalled.state
    if filed and copy and copy.home is Home.JOURNAL:
        copy = None  # a daemon on a GTFS-Realtime feed stored it, and never saw the file
    state = _newest(filed, copy)

    journal_tells_of_file = copy is not None and copy.home is Home.FILE
    folder_tells_of_file = folder_was_used and filed is None
    if own is None and (journal_tells_of_file or folder_tells_of_file):
        return Recalled(state=state, doubt=f"{file.path} is missing")
    if state is None:
        doubt = journalled.doubt or journal.sign_of_earlier_use() or _other_journal(file, journal.path)
        return Recalled(doubt=doubt)
    if state.followed and not has_standby:
        doubt = "the stored state is a standby's copy, which may be behind the leader's"
        return Recalled(state=state, doubt=doubt)
    return Recalled(state=state, doubt=journalled.doubt)


def _from_journal(journal: Store) -> Recalled:
    text = journal.stored_state()
    if text is None:
        return Recalled()
    state = read_state(text)
    if state is None:
        return Recalled(doubt="the state in the journal is unreadable")
    return Recalled(state=state)


def _from_other_files(file: StateFile, *, has_standby: bool) -> list[State]:
    states = []
    for path in file.others():
        try:
            state = read_state_file(path)
        except Unreadable:  # it is another member's, and our own or etcd's will do
            continue
        if state is None:
            continue
        if has_standby and state.epoch:  # that member may have gone on leading since it wrote this
            state = state._replace(followed=True)
        states.append(state)
    return states


def _newest(*copies: State | None) -> State | None:
    """Return the newest of the copies, and of equally new ones the first."""
    return max((copy for copy in copies if copy), key=State.order, default=None)


def _other_journal(file: StateFile, journal: Path | None) -> str:
    """A release with no state file kept the state in its journal, which need not be the one named today."""
    usual = file.path.with_name(USUAL_JOURNAL)
    if journal and journal.resolve() != usual.resolve() and usual.exists():
        return f"this site has run with another journal, {usual}"
    return ""
