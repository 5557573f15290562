"""The limits on a layout, one class for each. `base` says how to add one."""
