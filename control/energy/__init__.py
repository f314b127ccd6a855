"""The live search for the departure and level that cost the least energy."""
