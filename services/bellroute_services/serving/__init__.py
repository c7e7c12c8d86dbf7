"""What the services share in order to serve: settings, the two doors, and the process."""
