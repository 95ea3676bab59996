"""A heading taken apart: a name of the model, a statistic, a replicate's number and a unit."""

import re
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from functools import cached_property
from typing import Literal, TypeAlias

from lepisme.problem.data import Heading
from lepisme.problem.model import Model, initial
from lepisme.problem.names import folded, readable, readings, split_unit
from lepisme.problem.tables.units import is_unit, time_unit
from lepisme.problem.tables.vocabulary import READR_MARK

Statistic: TypeAlias = Literal["", "mean", "sd", "sem", "cv", "count"]

_ERROR = r"s\.?d\.?|s\.?e\.?m?\.?"
_STATISTICS: dict[Statistic, str] = {
    "mean": rf"(?:mean|average|avg)(?: ?(?:±|\udcb1|\+/?-) ?(?:{_ERROR}))?",
    "sem": r"s\.?e\.?m?\.?|(?:st|std|standard)\.?[ _]?err(?:or)?",
    "sd": r"(?:± ?)?s\.?d\.?|±|\udcb1|\+/-|std|(?:st|std|standard)\.?[ _]?dev(?:iation)?",
    "cv": r"% ?(?:cv|rsd|sd)|(?:cv|rsd)(?: ?%)?|sd ?%",
    "count": r"n|count",
}
_ANY = "|".join(_STATISTICS.values())
_AFTER = re.compile(rf"(?P<name>.+?)[ _.:-]+(?P<word>{_ANY})", re.IGNORECASE)
_BEFORE = re.compile(rf"(?P<word>{_ANY})[ _.]+(?:of )?(?P<name>(?![.0-9]+$).+)", re.IGNORECASE)
_REPLICATE = re.compile(r"(?:rep(?:l|licate|eat)?|(?:[a-z]:)?y)[ _.#]*([0-9]{1,4})", re.IGNORECASE)
_NUMBERED = re.compile(
    r"(?P<name>.+?)(?P<mark>[ _.:#-]*(?P<word>rep(?:l|licate|eat)?[ _.#]*|(?<=[ _.:])[ry])?)"
    r"(?P<number>[0-9]{1,4})",
    re.IGNORECASE,
)
# COPASI writes [A] for a concentration, [A]_0 for its initial value, and (R1).k1 for a reaction's constant.
_COPASI = re.compile(
    r"\[(?P<species>.+)\](?P<start>_0)?|(?:Values|Compartments)\[(?P<value>.+)\]"
    r"(?:\.Volume|\.Value|(?P<first>\.Initial(?:Value|Volume)))?|\((?P<reaction>.+)\)\.(?P<local>\w+)"
)
_LONGEST = 200  # characters of a heading that is still taken apart
_CLOSE = 0.75  # the share of letters that two names have in common, as "conc" and "cocn" do


@dataclass(frozen=True)
class Meaning:
    """What a heading says."""

    names: tuple[str, ...] = ()  # that it may stand for
    statistic: Statistic = ""
    unit: str = ""
    replicate: int | None = None
    guessed: bool = False  # whether only a bare number makes it a replicate, as in "conc_2"
    lone: bool = False  # whether it names no quantity, as "SD" and "Rep 1" do not


class Names:
    """The names that a model offers to the columns of a table."""

    def __init__(self, model: Model) -> None:
        self.model = model
        per = (group.per for group in model.random)
        self.occasions = [name for name in per if name and name not in ("time", "t", "experiment")]
        self.all = model.names.union(model.observables, self.occasions)

    def is_measurable(self, name: str) -> bool:
        """Whether a column of that name holds measurements."""
        model = self.model
        if name in model.inputs:
            return False
        return name in model.observables or (name in model.names and name not in model.constants)

    def matches(self, text: str) -> list[str]:
        """The names that a text may stand for. If some match its letter case, only those count."""
        if text in self.all:
            return [text]
        forms = ["_".join(reading.replace(" (", "(").split()) for reading in readings(text)]
        for alike in (self._ids, self._titles):
            loose = {pair for form in forms for pair in alike.get(folded(form), ())}
            if loose:
                return sorted(
                    {name for spelt, name in loose if spelt in forms} or {name for _, name in loose}
                )
        if not (found := _COPASI.fullmatch(text)) or len(text) > _LONGEST:
            return []
        if found["local"]:
            titled = self._titles.get(folded("_".join(found["reaction"].split())), ())
            own = (f"{name}_{found['local']}" for name in (found["reaction"], *(name for _, name in titled)))
            return [name for name in own if name in self.all][:1]
        names = self.matches(found["species"] or found["value"])
        if found["start"] or found["first"]:
            return [n for name in names for n in (initial(name), name) if n in self.model.constants]
        return names

    def meaning(self, heading: Heading) -> Meaning:
        """Take a heading apart, from its end, until what is left is a name."""
        meaning, text = _with_word(Meaning(), heading.part) or Meaning(), heading.text
        if heading.chosen:
            name = heading.chosen if heading.chosen in self.all else heading.chosen.removesuffix("_sd")
            said = self._taken_apart(text, meaning, by_name=False)
            deviation: Statistic = said.statistic if said.statistic in ("sem", "cv") else "sd"
            statistic = deviation if name != heading.chosen else meaning.statistic
            meaning = Meaning(tuple(self.matches(name)), statistic, said.unit)
        else:
            meaning = self._taken_apart(text, meaning, by_name=True)
        return replace(meaning, unit=readable(heading.unit or meaning.unit))

    def _taken_apart(self, text: str, meaning: Meaning, by_name: bool) -> Meaning:
        if repeated := re.fullmatch(f"(.+){READR_MARK}", text):
            text, meaning = repeated[1], replace(meaning, replicate=int(text.rpartition(".")[2]))
        while True:
            if by_name and (names := self.matches(text)):
                return replace(meaning, names=tuple(names))
            if len(text) > _LONGEST:
                return meaning
            if lone := _with_word(meaning, text):
                return replace(lone, lone=True)
            before, inside = split_unit(text)
            if inside and (word := _with_word(meaning, before)) and self.matches(inside):  # SD(y)
                text, meaning = inside, word
            elif before != text:
                text = before
                for piece in map(str.strip, re.split("[,;] ", inside)):
                    meaning = _with_bracket(meaning, piece)
            elif not meaning.unit and (suffixed := _unit_suffix(text)):
                text, meaning = suffixed[0], replace(meaning, unit=suffixed[1])
            elif text.endswith("."):
                text = text.rstrip(".")
            elif not meaning.statistic and (found := _AFTER.fullmatch(text) or _BEFORE.fullmatch(text)):
                text, meaning = found["name"], _with_word(meaning, found["word"]) or meaning
            elif meaning.replicate is None and (found := _NUMBERED.fullmatch(text)):
                if not found["mark"] and (len(found["name"]) == 1 or self._has_numbered(found["name"])):
                    return meaning  # A1 is a well, and x3 another state
                text = found["name"]
                meaning = replace(meaning, replicate=int(found["number"]), guessed=not found["word"])
            else:
                return meaning

    def _has_numbered(self, stem: str) -> bool:
        return any(name.rstrip("0123456789") == folded(stem) != name for name in self._ids)

    def nearest(self, heading: str, candidates: list[str]) -> str | None:
        """The name of which a heading may be a misspelling, or a longer form."""
        text = folded(readable(split_unit(heading[:_LONGEST])[0]))
        words, letters = re.findall(r"[^\W\d_]+|\d+", text), _letters(text)
        scores = {}
        for name in candidates:
            for own in filter(None, (_letters(folded(t)) for t in (name, self.model.titles.get(name, "")))):
                if own == letters:
                    scores[name] = 2.0
                elif own in words and (len(own) > 1 or (words[0] == own and self.is_measurable(name))):
                    scores[name] = 1.0
                elif _similar(own, letters):
                    scores[name] = _CLOSE
        return max(scores, key=scores.__getitem__, default=None)

    @cached_property
    def _ids(self) -> dict[str, list[tuple[str, str]]]:
        return _by_folded({name: name for name in self.all})

    @cached_property
    def _titles(self) -> dict[str, list[tuple[str, str]]]:
        titles = self.model.titles
        starts = {initial(name): f"{title}(0)" for name, title in titles.items() if initial(name) in self.all}
        return _by_folded({**titles, **starts})


def _by_folded(spellings: dict[str, str]) -> dict[str, list[tuple[str, str]]]:
    alike: dict[str, list[tuple[str, str]]] = {}
    for name, text in spellings.items():
        spelt = "_".join(text.replace(" (", "(").split())
        alike.setdefault(folded(spelt), []).append((spelt, name))
    return alike


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, text))


def _similar(first: str, second: str) -> bool:
    """Whether one word shortens or misspells the other. Very short ones are all alike."""
    if min(len(first), len(second)) < 3:
        return False
    if first.startswith(second) or second.startswith(first):
        return True
    matcher = SequenceMatcher(None, first, second)
    return min(len(first), len(second)) > 3 and matcher.quick_ratio() >= _CLOSE and matcher.ratio() >= _CLOSE


def _unit_suffix(text: str) -> tuple[str, str] | None:
    """A name and its unit, from "conc_mg_L", "conc/mM" or R's "conc..mg.L.".

    One letter is rather an index, and "dose_day" is no dose.
    """
    for mark in re.finditer("[ _/.]+", text):
        unit = re.sub("_per_|[_.]", "/", text[mark.end() :].rstrip("."))
        if mark.start() and len(unit) > 1 and is_unit(unit) and not (time_unit(unit) or unit == "count"):
            return text[: mark.start()], unit
    return None


def _with_word(meaning: Meaning, word: str) -> Meaning | None:
    """The meaning with a statistic or a replicate's number, if the word is one."""
    if found := _REPLICATE.fullmatch(word):
        return replace(meaning, replicate=int(found[1]))
    kinds = (kind for kind, form in _STATISTICS.items() if re.fullmatch(form, word, re.IGNORECASE))
    return replace(meaning, statistic=kind) if (kind := next(kinds, None)) else None


def _with_bracket(meaning: Meaning, piece: str) -> Meaning:
    """In brackets, "n" and "count" are units, and "n = 3" is only a remark."""
    if re.fullmatch("#?[0-9]{1,4}", piece):
        return replace(meaning, replicate=int(piece.lstrip("#")))
    if (word := _with_word(meaning, piece)) and word.statistic != "count":
        return word
    if re.fullmatch(r"[nN] ?= ?\d+", piece):
        return meaning
    return replace(meaning, unit=", ".join(filter(None, (meaning.unit, piece))))
