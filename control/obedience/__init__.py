"""Checks that trains do as they are told, and decides which levers the controller may count on.

A *lever* is a part of a command: its departure or its level. `watch` is the way in. It takes each finished
departure and run from `passages`, weighs it by `evidence`, and adds it to the `scores`. `lever_use` keeps a
lever that does not work out of the orders, but for the tests that show when it works again.
"""
