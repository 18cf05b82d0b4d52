"""One module for each subcommand. Each imports inside `command`, so that `mdg` starts fast."""
