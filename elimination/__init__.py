"""Differential elimination for ordinary differential equations, on FLINT's polynomials."""

from elimination.chains import RegularChain, regular_chain
from elimination.decomposition import Decomposition, rosenfeld_groebner
from elimination.input_output import input_output_chain
from elimination.podi import podi
from elimination.printing import polynomial_text
from elimination.rankings import Derivative, Ranking
from elimination.rational import RationalFunction
from elimination.rings import Checkpoint, DifferentialPolynomial, DifferentialRing
from elimination.systems import OdeSystem

__all__ = [
    "Checkpoint",
    "Decomposition",
    "Derivative",
    "DifferentialPolynomial",
    "DifferentialRing",
    "OdeSystem",
    "Ranking",
    "RationalFunction",
    "RegularChain",
    "input_output_chain",
    "podi",
    "polynomial_text",
    "regular_chain",
    "rosenfeld_groebner",
]
