"""The instants at which integration stops: finding them, and what happens at them."""
