"""The limit state: a `Problem`, the one place that calls its g, and differences of g."""
