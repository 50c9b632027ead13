"""Distributions as engineers give them: names, synonyms and arguments, in files and in Python alike."""
