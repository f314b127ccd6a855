"""The Harbour Line: a made-up metro whose trains Eclipse SUMO moves, behind an ATS with flat tags."""
