"""``python -m lenspair``."""

from lenspair.cli import main

if __name__ == "__main__":
    main()
