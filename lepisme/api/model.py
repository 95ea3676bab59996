"""The public class `Model`, and `load_model`."""

from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import Any, Self

from lepisme.errors import InputError
from lepisme.formats import load
from lepisme.formats.lep.reader import parse_lep
from lepisme.formats.load import ModelSource
from lepisme.formats.save import model_text
from lepisme.problem import model as plain
from lepisme.problem.checks import check_expansion


class Model(plain.Model):
    """A model, which every function takes in place of a path. `str(model)` is its model text.

    It comes from `load_model`, or from one of the methods below. Its attributes are not public.

    >>> model = Model.from_text("x' = -k*x")
    >>> print(model)
    x' = -k*x
    >>> model.to_sympy()["rates"]
    {x: -k*x}
    """

    @classmethod
    def from_text(cls, text: str) -> Self:
        """Read model text, as a `.lep` file would hold it."""
        if not isinstance(text, str):
            cause = f"a {type(text).__name__} is not text"
            raise InputError("text", cause, "Give a string, or read a file with `lepisme.load_model`.")
        lines = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
        model = parse_lep(lines, "model.lep")
        check_expansion(model)
        return cls._of(replace(model, content=lines.encode(errors="replace")))

    @classmethod
    def from_sympy(
        cls,
        rates: Mapping[Any, Any],
        observables: Mapping[Any, Any] | Iterable[Any] = (),
        initial: Mapping[Any, Any] | None = None,
        known: Mapping[Any, Any] | None = None,
        inputs: Iterable[Any] = (),
    ) -> Self:
        """Make a model from [SymPy expressions](../guide/python.md#sympy), by state or by name."""
        from lepisme.formats.sympy_models import text_from_sympy

        return cls.from_text(text_from_sympy(rates, observables, initial or {}, known or {}, inputs))

    def to_sympy(self) -> dict[str, Any]:
        """The arguments with which `from_sympy` makes the same equations."""
        from lepisme.formats.sympy_models import sympy_model

        return sympy_model(self)

    @classmethod
    def _of(cls, model: plain.Model) -> Self:
        return cls(**{field.name: getattr(model, field.name) for field in fields(model)})

    def __str__(self) -> str:
        return model_text(self).removesuffix("\n")

    def __repr__(self) -> str:
        return str(self)


def load_model(source: ModelSource) -> Model:
    """Read a model, to pass to several functions without reading its file again.

    Args:
        source: The path of model text (`.lep`), of SBML, or of a PEtab problem, whose model is taken. The
            content decides where the suffix does not. A model that is already loaded is returned as it is.

    Returns:
        A model that every function takes in place of a path.

    Raises:
        InputError: The file cannot be read, or is not a sound model.

    Example:
        >>> import lepisme, pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "growth.lep")
        ...     _ = path.write_text("x' = k")
        ...     model = lepisme.load_model(path)
        >>> lepisme.simulate(model, [0, 2], known={"k": 3, "x(0)": 1}).values["x"].round(6).tolist()
        [1.0, 7.0]
    """
    return source if isinstance(source, Model) else Model._of(load.load_model(source))
