"""Whether what a report says of a fit is true."""
