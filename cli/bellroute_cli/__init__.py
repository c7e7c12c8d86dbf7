"""The `bellroute` command: a thin function for each subcommand."""
