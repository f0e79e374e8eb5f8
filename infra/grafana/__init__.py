"""Grafana's dashboards, alerts and provisioning, as code. See docs/grafana.md."""

import warnings

with warnings.catch_warnings():
    # The SDK prefers the second dashboard schema, which is experimental in Grafana 12.
    warnings.filterwarnings("ignore", "Prefer using dashboardv2", DeprecationWarning)
    from grafana_foundation_sdk.builders import dashboard, stat  # noqa: F401
