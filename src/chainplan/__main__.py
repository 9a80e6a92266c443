"""`python -m chainplan`."""

from chainplan.cli import main

if __name__ == "__main__":
    main()
