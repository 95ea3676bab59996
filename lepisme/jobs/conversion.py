"""The job `convert`."""

import os
from pathlib import Path

from lepisme.errors import InputError
from lepisme.formats.loading import DataSource, ModelSource, load_model
from lepisme.formats.options import Bounds, Observe, Values, Words, read_problem
from lepisme.formats.petab import is_petab
from lepisme.formats.saving import model_content
from lepisme.formats.text import FilePath
from lepisme.problem.problem import Noise, Problem
from lepisme.reporting.paths import check_writable, model_format, write_file


def convert(
    source: ModelSource,
    target: FilePath,
    *,
    data: DataSource | None = None,
    observe: Observe | None = None,
    known: Values | None = None,
    unknown: Words | None = None,
    bounds: Bounds | None = None,
    noise: Noise = "absolute",
) -> tuple[str, ...]:
    """Write a model as `.lep` or as SBML, by the target's suffix. Returns the warnings about the model.

    A target in `.yaml` takes data and the options of `fit`, and gets the whole problem as PEtab.
    """
    if is_petab(target):
        if is_petab(source):
            raise InputError(os.fspath(target), "the source is PEtab already", "Copy its files.")
        if data is None or (isinstance(data, list | tuple) and not data):
            raise InputError(os.fspath(target), "a PEtab problem needs measures", "Give them with --data.")
        check_writable(target)
        problem = read_problem(
            source,
            data,
            observe=observe,
            known=known,
            unknown=unknown,
            bounds=bounds,
            noise=noise,
            purpose="fit",
        )
        return _write_petab(
            problem, Path(target), [source, *(data if isinstance(data, list | tuple) else [data])]
        )
    kind = model_format(target)
    if (
        noise != "absolute"
        or any(x is not None and x != () for x in (observe, known, unknown, bounds))
        or (data is not None and (not isinstance(data, list | tuple) or data))
    ):
        cause = "a model's file holds neither data nor the options of a fit"
        raise InputError(os.fspath(target), cause, "Leave them out, or end the name in .yaml for PEtab.")
    model = load_model(source)
    write_file(target, model_content(model, kind, {}))
    return model.warnings


def _write_petab(problem: Problem, target: Path, sources: list[object]) -> tuple[str, ...]:
    from lepisme.formats.petab.writing import petab_files

    files, index, warnings = petab_files(problem, target.stem)
    read = {os.path.realpath(source) for source in sources if isinstance(source, str | os.PathLike)}
    for path in map(target.with_name, files):
        check_writable(path)
        if os.path.realpath(path) in read:
            raise InputError(
                os.fspath(path), "this source would be replaced", "Give the problem another name."
            )
    for name, content in files.items():
        write_file(target.with_name(name), content)
    write_file(target, index)  # last, so that it never names a file that is not there
    return *problem.warnings, *warnings
