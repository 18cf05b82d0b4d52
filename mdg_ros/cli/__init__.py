"""The `mdg` command, one file per subcommand."""
