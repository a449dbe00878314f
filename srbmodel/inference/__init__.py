"""Engines, the sampler, priors, filters and summaries of draws.

Nothing else imports cmdstanpy or stanli.
"""
