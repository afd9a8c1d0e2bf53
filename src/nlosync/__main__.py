"""`python -m nlosync`."""

from .cli import main

raise SystemExit(main())
