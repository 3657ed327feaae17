"""``python -m studies`` is the ``opmodel`` command, for when that is not on the path."""

from studies.cli import main

if __name__ == "__main__":
    main()
