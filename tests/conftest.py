import gc
import os

# A seed gives the same run only with the same plan, whatever the machine and the test's own cluster.
os.environ["GRNMSM_CORES"] = "2"
# An idle OpenBLAS thread otherwise spins, on the core that the other worker needs.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
# By default a tenth of the time goes on searching the libraries' long-lived objects for garbage.
gc.set_threshold(20_000)

#: Folders of short files, which come last so that the workers of `make test` end together.
LAST = ("gauntlet", "estimation")


def pytest_collection_modifyitems(config, items):
    tests = config.rootpath / "tests"
    items.sort(key=lambda item: (item.path.parent.name in LAST, item.path.parent != tests))


def pytest_collection_finish():
    gc.freeze()
