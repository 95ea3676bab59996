"""`python -m gui` is `lepisme-gui`."""

from gui.command import main

if __name__ == "__main__":
    main()
