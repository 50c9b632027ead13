"""Problem files: a limit state and its variables as data."""
