"""The `windfill` command. Each module imports its work only when it runs, so that --help is quick."""
