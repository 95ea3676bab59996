"""Models with events, switches, delays or implicit equations, integrated from one instant to the next."""
