"""`python -m tmasim` is the `tmasim` command."""

from tmasim._cli import main

if __name__ == "__main__":
    main()
