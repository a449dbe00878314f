"""Demographic methods on tables: errors, pooling, screening and life tables."""
