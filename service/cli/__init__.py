"""The `gfmartini` command, one module per subcommand."""
