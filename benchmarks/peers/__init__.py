"""lepisme beside COPASI, pyPESTO and libroadrunner."""
