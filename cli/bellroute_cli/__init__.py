"""The `bellroute` command: one thin module for each subcommand."""
