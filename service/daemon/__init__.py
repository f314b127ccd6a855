"""The live cycle, with its links, alarms, operators' actions and stored state."""
