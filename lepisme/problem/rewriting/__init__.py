"""Statements and functions of model text, written out in the plain formulas that the methods work on."""
