"""Machine code from typed Python and from CasADi's formulas, by LLVM. It knows nothing of models."""
