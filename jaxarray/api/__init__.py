"""The functions that users call. They join files, synthesis, the check and the report, and hold no mathematics."""
