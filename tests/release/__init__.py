"""Our two promises to users.

What they stored opens whole in every later release: `test_stored_files.py`.

A program that follows the last release's manual keeps working, and gets the same answers:
`test_interface.py` and `test_answers.py`.
"""
