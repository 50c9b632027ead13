"""Kinds of study. Each says what its dataset looks like and how to compute one block of it."""
