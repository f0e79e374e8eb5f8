"""`clearwell compliance`: what a plant's records show its regulator. Nothing here is trained.

readings    the readings that pass their checks, and why the others do not
doubts      what speaks against readings that have passed their checks
analysers   spells under the entry limit, gaps in monitoring, and checks against grab samples
daily       each day's inactivation and verdict, and the profile and benchmark
by_products the estimates by day, their site factors, and the running annual means
study       all of those for one record
summary     the counts, the verdict and the assumptions
report      the tables and the page
"""
