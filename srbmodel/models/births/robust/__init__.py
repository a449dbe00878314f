"""The robust variant: register errors, gross errors, and an inflation that can wander."""
