"""Why a fit is poor: the usual causes, each tried by a refit, and the option or statement that mends it."""
