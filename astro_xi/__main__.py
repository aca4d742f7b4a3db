"""``python -m astro_xi`` is the same as ``astro-xi``."""

import sys

from .cli import main

sys.exit(main())
