"""Where pairs beat every classical policy: the verdict over a map of settings."""
