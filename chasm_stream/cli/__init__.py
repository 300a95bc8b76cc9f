"""The `chasm-stream` command: one thin file a subcommand."""
