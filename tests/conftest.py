import os

from hypothesis import HealthCheck, settings

# Numba checks no bounds by itself. Processes that the tests start inherit this.
os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
