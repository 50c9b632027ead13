"""From a limit state and its variables to design points, a checked probability and its derivatives."""
