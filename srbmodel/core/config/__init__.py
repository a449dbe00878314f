"""The settings of a run, checked before any work starts."""
