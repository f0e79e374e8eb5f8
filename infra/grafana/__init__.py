"""Grafana's dashboards, alerts and provisioning, as code. See docs/grafana.md."""
