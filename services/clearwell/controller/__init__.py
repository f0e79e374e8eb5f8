"""The controller: extremum seeking and dose advice. It wishes; the gateway decides."""
