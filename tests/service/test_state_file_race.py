"""A thread writes the state file, while the cycle and the links ask whether the disk has stalled."""

from types import SimpleNamespace

from metropace.service.daemon import state_file


def test_a_write_that_ends_while_the_fault_is_read_is_no_fault(tmp_path, monkeypatch):
    file = state_file.StateFile(tmp_path / "state.json")
    file._writing_since = 100.0

    def end_the_write():
        file._writing_since = None
        return 100.1

    monkeypatch.setattr(state_file, "time", SimpleNamespace(monotonic=end_the_write))
    assert file.fault == ""
