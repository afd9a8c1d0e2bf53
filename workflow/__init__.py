"""What the Snakefile runs: notebooks, and the pages made from their results."""

import sys

# jsonschema would spend two seconds of every job on this grammar, which nothing here needs.
sys.modules["rfc3987_syntax"] = None
