"""`python -m dnorta` is the `dnorta` command."""

from dnorta.cli import main

if __name__ == "__main__":
    main()
