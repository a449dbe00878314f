"""From draws to the quantities and tables that a run reports."""
