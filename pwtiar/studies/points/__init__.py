"""Any computation over the values of `--vary`: the values, their sharing, and branches of roots."""
