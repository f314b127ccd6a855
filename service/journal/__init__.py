"""The record of all that the daemon saw, decided and was told, in SQLite.

An entry (`entries`) goes from the cycle to the `writer`, whose thread hands it to the `store`. That turns
it into `rows` of the `tables`, in a `file` that `retention` keeps within its limits. The `reader` gives the
entries back, and `replay` runs them through a controller again.

`layouts` says how a record may gain a field, and `migrations` how the file may change in any other way.
"""
