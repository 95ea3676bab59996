"""The model editor and solver in the browser. It calls only the public functions of `lepisme`."""

__all__: list[str] = []
