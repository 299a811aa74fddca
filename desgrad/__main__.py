"""`python -m desgrad`."""

import sys

from desgrad._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
