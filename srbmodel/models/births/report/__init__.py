"""What the figures and the report show of a births run."""
