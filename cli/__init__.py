"""The `smdp` command."""
