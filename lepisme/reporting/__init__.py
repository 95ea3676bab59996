"""Results as users meet them: text, JSON and figures."""
