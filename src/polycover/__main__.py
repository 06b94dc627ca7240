"""`python -m polycover`."""

from polycover.cli import main

if __name__ == "__main__":
    main()
