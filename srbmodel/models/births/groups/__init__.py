"""The groups of a parent: its provinces, its birth orders, its towns and villages."""
