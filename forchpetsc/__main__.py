"""`python -m forchpetsc`."""

import sys

from .cli import main

sys.exit(main())
