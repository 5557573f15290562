"""Plain immutable data: what is asked for, and what was found."""
