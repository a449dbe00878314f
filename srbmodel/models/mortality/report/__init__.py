"""What the figures and the report show of a mortality run."""
