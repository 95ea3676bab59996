"""`python -m lepisme`."""

from lepisme.cli import main

if __name__ == "__main__":
    main()
