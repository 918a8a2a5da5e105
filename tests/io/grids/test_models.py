import dataclasses

import pytest

from xeddy.io.grids.models import MODELS


def texts_in(value):
    """Every name and pattern in a record, however deeply it is nested."""
    if isinstance(value, str):
        return [value]
    if dataclasses.is_dataclass(value):
        value = tuple(vars(value).values())
    return [text for item in value for text in texts_in(item)] if isinstance(value, tuple | dict) else []


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_a_models_names_are_in_lower_case_since_no_others_would_match(model):
    names = texts_in((model.fields, model.dims, model.grid, model.hidden_staggering))
    assert names and [name for name in names if name != name.lower()] == []
