"""`python -m epicli`."""

import sys

from epicli.cli import main

if __name__ == "__main__":
    sys.exit(main())
