"""SBML as flat equations."""

from sbml_io.equations import AlgebraicRule, Equations, Event
from sbml_io.errors import SbmlError
from sbml_io.flattening import read
from sbml_io.formulas import Apply, Formula

__all__ = ["AlgebraicRule", "Apply", "Equations", "Event", "Formula", "SbmlError", "read"]
