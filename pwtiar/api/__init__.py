"""The public functions. Each is collective on its `comm`, prints nothing and never exits."""
