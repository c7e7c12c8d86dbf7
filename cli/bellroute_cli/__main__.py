"""`python -m bellroute_cli`."""

from bellroute_cli.main import main

if __name__ == "__main__":
    main()
