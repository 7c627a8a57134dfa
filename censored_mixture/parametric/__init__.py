"""Maximum-likelihood mixtures of parametric families."""
