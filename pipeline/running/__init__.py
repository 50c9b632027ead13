"""One run of a study: claim the store, submit the work, record it, show progress, obey signals."""
