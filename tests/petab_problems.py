"""Small PEtab problems, written into a folder. The model is A <-> B, whose total is conserved."""

from lepisme.formats.lep.reader import parse_lep
from lepisme.formats.sbml.writer import format_sbml

EXCHANGE = "A -> B: k1*A\nB -> A: k2*B\nA(0) = a0\nB(0) = 0\nk1 = 0.8\nk2 = 0.6\na0 = 1"
INDEXES = {
    1: "format_version: 1\nparameter_file: parameters.tsv\nproblems:\n- sbml_files: [model.xml]\n"
    "  condition_files: [conditions.tsv]\n  observable_files: [observables.tsv]\n"
    "  measurement_files: [measurements.tsv]\n",
    2: "format_version: 2.0.0\nparameter_files: [parameters.tsv]\n"
    "model_files: {m: {language: sbml, location: model.xml}}\ncondition_files: [conditions.tsv]\n"
    "experiment_files: [experiments.tsv]\nobservable_files: [observables.tsv]\n"
    "measurement_files: [measurements.tsv]\n",
}
TABLES = {
    "parameters": "parameterId,parameterScale,lowerBound,upperBound,nominalValue,estimate\n"
    "k2,log10,0.01,10,0.6,1\na0,lin,0,10,2,1",
    "conditions": "conditionId\nc",
    "observables": "observableId,observableFormula,noiseFormula\ny,A,0.5",
    "measurements": "observableId,simulationConditionId,time,measurement\ny,c,0,2.1\ny,c,1,1.1\ny,c,2,0.9",
}


def write_problem(folder, version=1, model=EXCHANGE, **tables):
    """Tables are given with commas for tabs."""
    (folder / "model.xml").write_bytes(format_sbml(parse_lep(model, "model.lep")))
    for name, text in (TABLES | tables).items():
        (folder / f"{name}.tsv").write_text(text.replace(",", "\t") + "\n")
    (path := folder / "problem.yaml").write_text(INDEXES[version])
    return path
