"""From a problem to a checked design. `planner` composes the `stages` and `methods`, which call three families."""
