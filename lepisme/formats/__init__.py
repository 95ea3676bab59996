"""Model text, SBML and tables, each to or from the one Problem."""
