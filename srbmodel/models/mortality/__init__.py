"""Sex ratios of infant, child and under-five mortality (Alkema, Chao and Sawyer 2013)."""
