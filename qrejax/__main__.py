"""`python -m qrejax`."""

from qrejax.cli import main

if __name__ == "__main__":
    main()
