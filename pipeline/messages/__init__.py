"""What is said to a user: errors, lines on standard error, and plain tables."""
