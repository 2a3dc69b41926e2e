"""The options in which a job differs from its protocol."""

from typing import Any

from api_schemas.jobs import ChangedOption
from api_schemas.options import Options
from api_schemas.pulses import Pulses
from gfmartini.fitting.fit import RECON_ONLY, FitPlan
from service.jobs.folder import JobFolder
from service.jobs.planning import JobPlan, pulses_of_sequence

_TABLES = ("pulses.profile", "pulses.waveforms")  # too long to list


def changed_options(folder: JobFolder, plan: JobPlan, stored: Options) -> list[ChangedOption]:
    """By value: an option that was given, but equals the protocol's, is no change."""
    used, sequence = plan.options, folder.parts().get("sequence")
    if sequence and used.pulses != stored.pulses:
        used = used.model_copy(update={"pulses": plan.assumptions.pulses})
        stored = stored.model_copy(update={"pulses": pulses_of_sequence(sequence, stored)})
    unused = RECON_ONLY if isinstance(plan, FitPlan) else ()
    mine, theirs = _by_dotted_key(used), _by_dotted_key(stored)
    return [
        _change(key, value, theirs.get(key))
        for key, value in mine.items()
        if value != theirs.get(key) and key.partition(".")[0] not in unused
    ]


def _by_dotted_key(options: Options) -> dict[str, Any]:
    """Of the pulses, only the keys that their shape uses."""
    pulses = options.pulses or Pulses()
    values = {f"pulses.{key}": value for key, value in pulses if pulses.uses(key)}
    for key, value in options.model_dump(exclude={"pulses"}).items():
        is_group = isinstance(value, dict)
        values |= {f"{key}.{k}": v for k, v in value.items()} if is_group else {key: value}
    return values


def _change(key: str, value: Any, stored: Any) -> ChangedOption:
    if key in _TABLES:
        value, stored = "its own", stored and "stored"
    return ChangedOption(option=key, value=value, protocol_value=stored)
