"""The saving on a real line, estimated from the meters in its journal."""
