"""The toy model's part of the report."""
