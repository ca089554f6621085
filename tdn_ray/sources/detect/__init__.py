"""Decides how to read a table, from its first rows and the options. All guessing is done here.

The outcome is a `ReadSpec`, which `parse` follows, or else a question for the user.
"""
