"""Tables of records, in which a row is a dose, a reset or a measurement, as in NONMEM and Monolix."""
