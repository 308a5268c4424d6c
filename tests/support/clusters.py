"""Options for the `LocalCluster` of a test."""

#: No dashboard. A scheduler always serves a few HTTP routes, and takes port 8787 for them unless given another.
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}
