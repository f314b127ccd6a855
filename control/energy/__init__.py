"""The live search for the departure and level that cost the least energy.

`expected_runs` says what every train is about to do, and `load` adds that up into power on the network.
`search` then chooses one train's departure against that load, by the cost function in `costs`.
"""
