"""From the plain data of one point to its validated sections."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from pmwa_dask._errors import InputError
from pmwa_dask._job.checks.consistency import faults
from pmwa_dask._job.files.cells import Names
from pmwa_dask._job.kinds import KINDS
from pmwa_dask._job.kinds.kind import ModelSection
from pmwa_dask._job.potential import as_potential
from pmwa_dask._job.sections.parts import with_shorthands
from pmwa_dask._job.sections.schema import KindSection, Sections
from pmwa_dask._job.syntax.hints import for_fault


def validated(data: Mapping[str, Any], name: str, site_names: Names) -> Sections:
    lines, model = [], data.get("model", {})
    kind = str(model.get("kind")).strip().lower()

    def check(section: type[BaseModel], value: Any, *place: str) -> Any:
        try:
            return section.model_validate(value)
        except ValidationError as error:
            causes = {"missing": "missing", "extra_forbidden": f'model.kind = "{kind}" has no such key'}
            for fault in error.errors():
                cause = causes.get(fault["type"], fault["msg"].removeprefix("Value error, "))
                path = ".".join(map(str, (*place, *fault["loc"])))
                lines.append(f"{name}: {path}: {cause}{for_fault(path, data)}")

    model = check(KindSection, model, "model") and check(KINDS[kind].section, model, "model")
    sections: Sections = check(Sections, {"lattice": {}, "run": {}, **data, "model": model or ModelSection(kind="")})
    if lines:
        raise InputError("\n".join(lines))
    if sections.lattice.bonds:
        try:
            bonds = with_shorthands(sections.lattice.bonds, KINDS[kind])
        except ValueError as error:
            raise InputError(f"{name}: lattice.bonds: {error}") from None
        sections = sections.model_copy(update={"lattice": sections.lattice.model_copy(update={"bonds": bonds})})
    for key, cause in faults(sections):
        raise InputError(f"{name}: {key}: {cause}")
    if model.potential is None:
        return sections
    try:
        potential = as_potential(
            model.potential, (*sections.lattice.size, len(sections.lattice._cell.sites)), site_names
        )
    except ValueError as error:
        raise InputError(f"{name}: model.potential: {error}") from None
    return sections.model_copy(update={"model": model.model_copy(update={"potential": potential})})
