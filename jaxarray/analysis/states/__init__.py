"""The search for the worst operating state of a design.

`spacing` says how densely the states are sampled. `level_table` samples a pattern constraint over direction, steering
and frequency, and `level_search` climbs from those samples to the true peaks. `figure_search` does the same for a
figure of merit. docs/conventions.md describes the method.
"""
