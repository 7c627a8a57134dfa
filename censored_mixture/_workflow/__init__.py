"""What the analyst's tools share: pipelines, units to resample, censoring and concordance."""
