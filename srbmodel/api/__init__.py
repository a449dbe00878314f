"""The functions behind the commands. They wire the parts together and do no mathematics."""
