"""The public functions that join files, synthesis and reports."""
