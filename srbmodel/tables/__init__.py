"""From a file in some format to a checked table."""
