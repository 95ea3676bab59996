"""The job `convert`."""

from lepisme.formats.loading import ModelSource, load_model
from lepisme.formats.saving import model_content
from lepisme.formats.text import FilePath
from lepisme.reporting.paths import model_format, write_file


def convert(source: ModelSource, target: FilePath) -> tuple[str, ...]:
    """Write a model as `.lep` or as SBML, by the target's suffix. Returns the warnings about the model."""
    kind = model_format(target)
    model = load_model(source)
    write_file(target, model_content(model, kind, {}))
    return model.warnings
