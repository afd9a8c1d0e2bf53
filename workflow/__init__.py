"""What the Snakefile runs: notebooks, and the pages made from their results."""

import sys
from pathlib import Path

# Results are filed under the checkout's code, so that must run, whatever else is installed.
LIBRARY = str(Path(__file__).resolve().parents[1] / "src")
sys.path.insert(0, LIBRARY)

# jsonschema would spend two seconds of every job on this grammar, which nothing here needs.
sys.modules["rfc3987_syntax"] = None
