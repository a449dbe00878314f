"""What a model is, the registry of models, shared settings and errors."""
