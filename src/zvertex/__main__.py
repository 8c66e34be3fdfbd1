"""`python -m zvertex`."""

import sys

from zvertex._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
