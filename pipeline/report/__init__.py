"""A store as one self-contained page, with its figures as files."""
