"""Where pairs beat every classical policy: the verdict on one setting, and its map."""
