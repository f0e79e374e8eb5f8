"""A plant's history through the services: tables in, scored forecasts out."""
