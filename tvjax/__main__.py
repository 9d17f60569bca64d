"""`python -m tvjax` is the `tvjax` command."""

from tvjax.cli import main

if __name__ == "__main__":
    main()
