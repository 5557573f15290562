"""The discrete family: which elements are on, and which settings they take. It may call the other two families."""
