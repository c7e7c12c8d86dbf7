"""`python -m bellroute_cli`."""

import sys

if __name__ == "__main__":
    # `-m` puts the working folder first on the path, where any file could stand in for a library.
    if not sys.flags.safe_path:
        del sys.path[0]
    from bellroute_cli.main import main

    main()
