"""The election through which a standby takes over from a failed leader."""
