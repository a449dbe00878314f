"""A folder for each model. Only the registry imports them, and none imports another."""
