"""`python -m pnpcert`."""

import sys

from pnpcert.cli import main

if __name__ == "__main__":
    sys.exit(main())
