"""The commands. Each module has `add`, which declares their arguments, and a `run` function for each.

Start at `fit_command.py`. Like the others it first refuses what it can tell is wrong, then imports the heavy modules,
calls the library, saves, and gives an `Output`. A new module and its commands are listed in `hmmcr.cli`.
"""
