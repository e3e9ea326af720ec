"""Named arrays and facts in nested groups: the common shape of MAT, NPZ and HDF5 files."""

from dataclasses import dataclass, field

from pnpcert.core.matrices import Array


@dataclass
class Node:
    arrays: dict[str, Array] = field(default_factory=dict)
    facts: dict[str, object] = field(default_factory=dict)
    children: dict[str, "Node"] = field(default_factory=dict)

    def add(self, name: str, values: Array) -> None:
        """Keep numbers as arrays, single values as facts too, and records as their fields."""
        if values.dtype.names:
            for each in values.dtype.names:
                self.children.setdefault(name, Node()).add(each, values[each])
            return
        if values.dtype.kind in "iufc":
            self.arrays[name] = values
        if values.size == 1 and values.dtype.kind in "iufUS":
            value = values.item()
            self.facts[name] = value.decode(errors="replace") if isinstance(value, bytes) else value


def as_vector(values: Array) -> Array | None:
    """A row or a column as a flat complex array."""
    return values.astype(complex).ravel() if values.size == max(values.shape, default=1) else None
