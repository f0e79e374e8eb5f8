"""The API: one gRPC address for every plant, whichever replicas hold it."""
