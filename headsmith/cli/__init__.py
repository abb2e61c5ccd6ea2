"""The command line: arguments in, one flow or function called, a summary out."""
