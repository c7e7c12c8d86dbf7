"""Finding a running stack, or starting one here."""
