"""From a problem to a checked design: a module for each family of methods, and `methods` to pick among them."""
