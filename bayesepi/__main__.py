"""`python -m bayesepi`, the same as the `bayesepi` command."""

from bayesepi.cli import main

if __name__ == "__main__":
    main()
