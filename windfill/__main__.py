"""`python -m windfill` is the `windfill` command."""

from windfill.cli.main import main

if __name__ == "__main__":
    main()
