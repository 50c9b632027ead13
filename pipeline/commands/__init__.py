"""One module for each subcommand. Each is imported only when it is run."""
