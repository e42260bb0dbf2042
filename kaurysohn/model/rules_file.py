"""Rules in a model file."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kaurysohn.columns.schema import Input, Schema
from kaurysohn.errors import quote
from kaurysohn.model.file_format import QuestionEntry, RuleEntry, input_number, require
from kaurysohn.model.rules import Question, Rule


def rule_entries(rules: Sequence[Rule], schema: Schema) -> list[dict[str, Any]]:
    return [
        {
            "questions": [_question_entry(own, schema.inputs[own.input]) for own in rule.questions],
            "values": rule.values.T.tolist(),
        }
        for rule in rules
    ]


def _question_entry(question: Question, item: Input) -> dict[str, Any]:
    entry: dict[str, Any] = {"input": item.name}
    if item.levels:
        entry["among"] = [item.levels[level] for level in question.among or ()]
    elif question.above > -np.inf:
        entry["above"] = question.above
    return entry | {"blank": question.blank}


def rules_of(entries: Sequence[RuleEntry], schema: Schema) -> list[Rule]:
    numbers = {item.name: index for index, item in enumerate(schema.inputs)}
    levels = [{own: at for at, own in enumerate(item.levels or ())} for item in schema.inputs]

    def question(entry: QuestionEntry, place: str) -> Question:
        index = input_number(entry.input, numbers, place)
        if not (known := levels[index]):
            require(entry.among is None, place, "a numeric input takes 'above', not 'among'")
            return Question(
                index, -np.inf if entry.above is None else entry.above, None, entry.blank
            )
        require(entry.among is not None and entry.above is None, place, "needs 'among' alone")
        for level in set(entry.among or ()) - known.keys():
            require(False, place, f"the input has no level {quote(level)}")
        among = tuple(known[level] for level in entry.among or ())
        return Question(index, among=among, blank=entry.blank)

    rules, scores = [], len(schema.score_names)
    for number, entry in enumerate(entries):
        place, count = f"rules.{number}", 2 ** len(entry.questions)
        require(
            list(map(len, entry.values)) == [count] * scores,
            f"{place}.values",
            f"needs {scores} list(s) of {count} values, one for each set of answers",
        )
        asked = (question(own, f"{place}.questions.{d}") for d, own in enumerate(entry.questions))
        rules.append(Rule(tuple(asked), np.array(entry.values).T))
    return rules
