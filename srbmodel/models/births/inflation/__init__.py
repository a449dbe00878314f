"""The rise and fall of the ratio in places at risk: stages M2 to M4."""
