import gc
import os

os.environ.setdefault("MPLBACKEND", "Agg")
gc.set_threshold(50_000)  # by default, collecting slows the tests that draw by about 7 %

from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
