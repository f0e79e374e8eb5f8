"""Clearwell: a digital twin for water plants.

The command line, the plant file, the output files, `clearwell.sludge` and the messages in
`clearwell.v1` are the public interface. Every other module is internal and may change.
"""
