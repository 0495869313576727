"""General problems in split form, M(x) = sum of f_i(x) A_i."""
