"""Results, and their forms as text, JSON and figures."""
