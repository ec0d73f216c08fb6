import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("POMPRS_DATA_DIR")
    if not folder:
        pytest.skip("needs a published data set: set POMPRS_DATA_DIR to a folder that holds it")
    return Path(folder)
