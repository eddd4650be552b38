"""Algorithms for any SMDP."""
