"""The [[fault]] tables."""

from ..errors import InputError
from . import schema
from .reader import Measure, Reader
from .resolved import Fault


def resolve_faults(file: schema.CaseFile, reader: Reader) -> tuple[Fault, ...]:
    faults = []
    for table in file.fault:
        key, faces = f"fault.{table.name}", []
        for index, (*box, side) in enumerate(table.faces):
            if (
                not isinstance(side, str)
                or any(isinstance(each, str) for each in box)
                or any(low > high for low, high in zip(box[::2], box[1::2], strict=True))
            ):
                raise InputError(
                    f'{key}.faces.{index}: give three rising pairs of indices, and then a side such as "i".'
                )
            faces.append((*box, "ijk".index(side[0]), -1 if side.endswith("-") else 1))
        multiplier = reader.number(table.multiplier, f"{key}.multiplier", Measure("1", minimum=0))
        faults.append(Fault(key, tuple(faces), multiplier))
    return tuple(faults)
