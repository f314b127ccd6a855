"""The record of all that the daemon saw, decided and was told, in SQLite."""
