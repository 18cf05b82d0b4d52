"""Each module is the subcommand of its name: a function `command` that imports on use."""
