"""Each parser as a function of bytes, with samples to mutate: for property tests and benchmarks.inputs.fuzz.

Anything but a result or an InputError is a fault, and so is a result that breaks what its type promises.
"""

import io
import re
import tempfile
import zipfile
from contextlib import suppress
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import numpy as np
import openpyxl

from lepisme.errors import InputError, NoAnswerError
from lepisme.formats.encodings import decode
from lepisme.formats.lep.reader import parse_lep
from lepisme.formats.load import parse_model, selected_grids
from lepisme.formats.option_values import parse_times, parse_vary
from lepisme.formats.options import ProblemOptions, table_options
from lepisme.formats.sbml.writer import format_sbml
from lepisme.formats.subjects import Subjects
from lepisme.formats.tables.columns import build_table
from lepisme.formats.tables.sources.delimited import DelimitedText
from lepisme.formats.tables.sources.xlsx import read_workbook
from lepisme.problem.build import build_problem
from lepisme.problem.data import Data
from lepisme.problem.doses import TIME, WRITTEN
from lepisme.problem.expressions import names_in
from lepisme.problem.problem import ModelCache
from lepisme.problem.syntax import format_formula, parse_formula
from lepisme.simulation.simulator import Simulator, scan
from tests.petab_problems import EXCHANGE, INDEXES, TABLES
from tests.problems import read_problem

MODEL = parse_lep("input u\nx' = u - k*x\nx(0) = dose\nobserve y = x\nobserve τ = 2*x", "m.lep")
_OPTION = re.compile(r"--(column|ignore|where|time_unit|t0|censored|covariates|each) (.*)\n")
DOSED = parse_lep(
    "g' = -g\nx' = g - k*x/WT\nk = 0.3\nWT = 1\nL = 0.5\nx(0) = WT\nobserve y = x\nobserve z = g\n"
    "dosing g: cmt 1, lag L, rate 1\ndosing x: cmt 2, fraction 1/WT, duration L, rate 2",
    "m.lep",
)
_COMPILED, _EXCHANGE = ModelCache(), format_sbml(parse_lep(EXCHANGE, "model.lep"))
EXAMPLES = sorted((files("lepisme") / "examples").iterdir(), key=lambda file: file.name)


def read_formula(content):
    text = format_formula(parse_formula(content.decode(errors="surrogateescape"), "formula"))
    with suppress(InputError):  # the printed form may be deeper than the limit
        assert format_formula(parse_formula(text, "formula")) == text


def _check_model(model):
    for formula in [*model.rates.values(), *model.definitions.values(), *model.observables.values()]:
        assert model.names.issuperset(names_in(formula))
    build_problem(model, observe={name: name for name in list(model.rates)[:1]}, purpose="analyse")


def read_lep(content):
    _check_model(parse_model(content, "m.lep"))


def read_sbml(content):
    _check_model(parse_model(content, "no such folder/m.xml"))


def _check_tables(source, **options):
    each = options.pop("each", "")
    selection = replace(table_options(ProblemOptions(**options)), each=each)
    if each:
        subjects = Subjects([Data((), sources=(source,))], selection)
        parts = map(subjects.data, subjects.names)
    else:
        parts = [Data(tuple(map(build_table, selected_grids([source], selection))))]
    for data in parts:
        for table in data.tables:
            assert {len(own) for own in [*table.columns.values(), *table.texts.values()]} <= {len(table.rows)}
        for experiment in read_problem(MODEL, data, purpose="analyse", **options).experiments:
            for series in [*experiment.measurements.values(), *experiment.inputs.values()]:
                assert np.isfinite([series.times, series.values]).all()
                assert (series.times[1:] >= series.times[:-1]).all()
                low, high = series.every_range[series.censored].T
                assert ((low < high) & np.isin(series.values[series.censored], [low, high])).all()


def _with_options(content):
    """Lines at the top such as "--where y > 0" give options."""
    text, options = decode(content, "d.csv"), {}
    while found := _OPTION.match(text):
        options[found[1]], text = found[2], text[found.end() :]
    return DelimitedText(text, "d.csv"), options


def read_table(content):
    source, options = _with_options(content)
    _check_tables(source, **options)


def read_records(content):
    """What is read is also solved, since machine code trusts the table of doses."""
    source, options = _with_options(content)
    selection = table_options(ProblemOptions(**{name: options[name] for name in options if name != "each"}))
    data = Data(tuple(map(build_table, selected_grids([source], selection))))
    options = {
        name: options[name] for name in ("time_unit", "t0", "censored", "covariates") if name in options
    }
    read_problem(DOSED, data, purpose="analyse", **options)
    problem = read_problem(DOSED, data, purpose="simulate", at_rows=True, **options)
    for experiment in problem.experiments:
        if experiment.doses:
            assert np.isfinite(experiment.doses.records).all()
            assert (experiment.doses.records[:, TIME] >= experiment.doses.records[:, WRITTEN]).all()
    if sum(experiment.doses.count for experiment in problem.experiments if experiment.doses) < 1000:
        with suppress(NoAnswerError):
            scan(
                Simulator.of(problem, _COMPILED), np.ones((1, len(problem.names))), problem.experiments, None
            )


def read_petab(content):
    """The files of a problem, each after a line of its name, as in "== conditions.tsv"."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.xml").write_bytes(_EXCHANGE)
        _, *parts = re.split(rb"^== ([a-z]{1,12}\.(?:tsv|yaml))\n", content, flags=re.MULTILINE)
        for name, part in zip(parts[::2], parts[1::2], strict=True):
            Path(folder, name.decode()).write_bytes(part)
        problem = read_problem(Path(folder, "problem.yaml"), purpose="fit")
    assert all(unknown.lower < unknown.upper for unknown in problem.unknowns)
    for series in (
        series for experiment in problem.experiments for series in experiment.measurements.values()
    ):
        assert np.isfinite(series.values).all()
        assert (series.times[1:] >= series.times[:-1]).all()


def _petab(version, **tables):
    files = {f"{name}.tsv": text.replace(",", "\t") + "\n" for name, text in (TABLES | tables).items()}
    return "".join(f"== {name}\n{text}" for name, text in {"problem.yaml": INDEXES[version], **files}.items())


def _parts():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.save(file)
    with zipfile.ZipFile(file) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


_PARTS = _parts()


def read_sheet(content):
    """The bytes are those of one sheet's cells, since a mutated archive would only fail its checksums."""
    start = b'<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, part in (_PARTS | {"xl/worksheets/sheet1.xml": start + content + b"</worksheet>"}).items():
            archive.writestr(name, part)
    _check_tables(read_workbook(file.getvalue(), "d.xlsx"))


def read_options(content):
    text = content.decode(errors="surrogateescape")
    with suppress(InputError):
        assert np.isfinite(parse_times(text)).all()
    with suppress(InputError):
        assert all(np.isfinite(values).all() for values in parse_vary(text).values())
    for option in ("known", "unknown", "bounds", "observe"):
        with suppress(InputError):
            problem = read_problem(MODEL, purpose="analyse", **{option: text})
            assert all(unknown.lower < unknown.upper for unknown in problem.unknowns)


def _sheet(*rows):
    def cell(value):
        return (
            f'<c t="inlineStr"><is><t>{value}</t></is></c>'
            if isinstance(value, str)
            else f"<c><v>{value}</v></c>"
        )

    cells = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows)
    cells += '<row r="7" hidden="1"><c r="B7"><f>1+1</f><v>2</v></c><c t="e"><v>#N/A</v></c></row>'
    return f'<sheetData>{cells}</sheetData><mergeCells><mergeCell ref="A3:A7"/></mergeCells>'


_STATEMENTS = [
    "input u\n2 A + B -> C: k*A^2*B\n-> A: u\nphi = A - phi^3\nobserve y = delay(C, 1)\nA(0) = 1/3",
    "x' = -k*x\nat 1, 2: x += d\nwhen x < 5 and t > 1: x = 2*x\nobserve x",
]
_TABLES = [
    "experiment,time,y,y_sd,dose,u\na,0,1.5,.1,2,0\na,1,,,2,1\nb,1,3e-2,1,3,NA\n",
    "Title\n\n;Time (h);Y;notes\n;h;mg/L;\n1;0,5;1,25;ok\n2;1;n/a;\nSource: book\n",
    "observable\ttime\tvalue\tsd\tunit\ny\t0\t1\t1\tg\nτ\t0\t2\t1\tg\ny\t0\t3\t1\tg\n",
    '# run\n"time" "y"\n"1" 0 1\n"2" 1 2\n',
    "Time,y,,,τ_1,τ_2\n,Mean,SD,N,,\n0:30,5,.5,3,1,2\n25:00:10,<0.5,.1,3,BLQ,9*\n",
    '# Time\t[y]\t[x]_0\n0\t1 ± 0.1\t2\n\n# Time (min)\t[τ]\tu\n30 min\t"1,234.5"\t1\n',
    "--time_unit min\n--column y=A*\nCycle,1,2\nTime [s],0,60\nA1,1,OVER\nA2,1,2\n\nEnd Time:,3/2/2026\n",
    '--where sex == "F" & `Wt` > 1\n--ignore Wt\n--t0 first\n'
    "Day,y,sex,Wt,BLQ,LLOQ\n1,2,F,3,no,1\n2,0,F,3,yes,1\n",
    "--each ID\nID;Date;Time;y (mg/L);SD (%);exclude\n1;13/03/26;8:00 AM;1,5;5;\n;14/03/26;9:00 PM;2;5;x\n",
    "--censored omit\ndose,time,y,time,τ,flag\n1,2026-03-02T08:00Z,>1,2026-03-02 10:00+01:00,2,ok\n",
]
_SAMPLES = {
    "formulas": (read_formula, ["-x^2/(1.5e-3 + min(a, b(0)))", "piecewise(1/3, t < 2 and not y, 2**-k)"]),
    "lep": (
        read_lep,
        [*_STATEMENTS, *(file.read_text("utf-8") for file in EXAMPLES if file.name.endswith(".lep"))],
    ),
    "sbml": (read_sbml, [file.read_text("utf-8") for file in EXAMPLES if file.name.endswith(".xml")]),
    "tables": (read_table, _TABLES),
    "records": (
        read_records,
        [
            "ID,TIME,AMT,EVID,MDV,CMT,RATE,II,ADDL,SS,DVID,DV\n1,0,10,1,1,1,0,12,2,1,.,.\n1,1,.,0,0,2,.,.,.,.,y,3\n"
            "1,6,5,1,1,x,-2,8,0,2,.,.\n1,9,.,0,0,.,.,.,.,.,2,1\n1,0,4,4,1,2,2,0,0,0,.,.\n1,3,.,0,0,.,.,.,.,.,1,2\n",
            "--covariates next\n--t0 first\nC,id,time,amt,rate,ss,y,cens,limit,WT,L\n.,a,2,0,-1,1,.,0,.,2,0\n"
            "C,a,2,9,0,0,.,0,.,2,0\n.,a,3,.,.,.,1,1,0,3,1\n.,b,4,3,2,0,.,.,.,.,.\n.,b,4,.,.,.,<2,.,.,1,.\n",
            "--time_unit h\n--where EVID != 2\n"
            "Time (min);EVID;Amt (mg);II;ADDL;z\n0;1;1,5;30;3;\n45;3;;;;\n50;0;;;;1\n",
        ],
    ),
    "petab": (
        read_petab,
        [
            _petab(1),
            _petab(
                1,
                conditions="conditionId,k1,B\nc,k2,1\nd,2,",
                observables="observableId,observableFormula,noiseFormula,observableTransformation,noiseDistribution\n"
                "y,observableParameter1_y*A,noiseParameter1_y,log10,laplace",
                measurements="observableId,preequilibrationConditionId,simulationConditionId,time,measurement,"
                "observableParameters,noiseParameters\ny,d,c,1,1.1,a0,0.1\ny,,d,inf,0.9,2,k2",
            ),
            _petab(
                2,
                parameters="parameterId,lowerBound,upperBound,nominalValue,estimate,priorDistribution,priorParameters\n"
                "k2,0.01,10,0.6,true,normal,1;2",
                conditions="conditionId,targetId,targetValue\nc,A,A + 1\nd,k1,2",
                experiments="experimentId,time,conditionId\ne,-inf,d\ne,0,c\ne,1,d",
                measurements="observableId,experimentId,time,measurement\ny,e,0,2.1\ny,e,2,1.1",
            ),
        ],
    ),
    "sheets": (
        read_sheet,
        [
            _sheet(["Run"], ["experiment", "time", "y"], ["a", 0, 1.5], ["", 1, "2"]),
            _sheet(["Time", "0:00", "1:30"], ["y", 1, "&lt;2"], ["SD", 1, 1]),
        ],
    ),
    "options": (read_options, ["0:1.5:31", "0,1/3,2e1", "k=1,dose=2^3", "k=1e-3:1e3", "z=x/V", "k=5,0:1:3"]),
}
READERS = {name: (read, [text.encode() for text in texts]) for name, (read, texts) in _SAMPLES.items()}
