"""Maximum likelihood for mixtures: arrays in, values out."""
