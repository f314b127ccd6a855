"""The daemon's files: the journal and the state file, each of which holds a copy of the state."""

from pathlib import Path

from metropace.config.site import Site
from metropace.service.daemon.recall import recall
from metropace.service.daemon.state import Home, State
from metropace.service.daemon.state_file import StateFile
from metropace.service.journal.entries import StateCopy
from metropace.service.journal.store import Store
from metropace.service.journal.writer import Journal


class Storage:
    """Opens the files, finds the state that was left in them, and stores each new one in both."""

    def __init__(
        self, site: Site, *, journal: Path | None, state_folder: Path | None, keeps_state: bool
    ) -> None:
        """Raise BadInput if a file cannot be used. The arguments are those of `Daemon`."""
        self.file: StateFile | None = None
        if state_folder:
            self.file = StateFile(state_folder, member=journal if site.standby else None)
            self.file.refuse_later_format()
        self.home = Home.FILE if self.file else Home.JOURNAL
        store = Store(journal, site.journal, site.railway_files, keeps_state=keeps_state)
        self.journal = Journal(store)
        self.recalled = recall(store, self.file, has_standby=site.standby is not None)

    def store(self, state: State) -> None:
        """Have the state written soon."""
        self.journal.add(StateCopy(order=state.order(), text=state.text()))
        if self.file:
            self.file.store(state)

    def holds(self, state: State) -> bool:
        """Tell whether every file holds this state or a newer one."""
        journalled = self.journal.state_on_disk
        if journalled is None or journalled.order < state.order():
            return False
        return self.file is None or is_up_to_date(self.file.on_disk, state)


def is_up_to_date(copy: State | None, state: State) -> bool:
    return copy is not None and copy.order() >= state.order()
