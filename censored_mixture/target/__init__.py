"""From the user's columns to validated lifetimes."""

from censored_mixture.target._make import make_interval_target, make_target

__all__ = ["make_interval_target", "make_target"]
