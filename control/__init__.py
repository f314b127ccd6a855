"""The controller: track, regulate, save energy, guard. It sees only snapshots and does no I/O."""
