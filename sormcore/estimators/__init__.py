"""The estimators of the failure probability of a real limit state."""
