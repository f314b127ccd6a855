"""How the whole line is brought back after a large delay."""
