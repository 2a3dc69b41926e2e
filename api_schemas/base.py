"""The rules that every options model shares."""

from typing import Any

from pydantic import BaseModel, ConfigDict


class StrictModel(BaseModel):
    """Refuses unknown keys and NaN, so that a typing error cannot pass for a default."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def stated(model: BaseModel) -> dict[str, Any]:
    """The keys that were set, also those that a dump leaves out at their default value."""
    values = {key: value for key, value in model if key in model.model_fields_set}
    return {key: stated(v) if isinstance(v, BaseModel) else v for key, v in values.items()}
