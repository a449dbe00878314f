"""A third model, to prove the interface: each place has one ratio for all time."""
