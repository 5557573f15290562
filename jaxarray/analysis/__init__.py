"""Figures of merit and the check of limits, on the continuous pattern."""
