"""A problem's `model`: a program or a Python function, its files, and the journal of its calls."""
