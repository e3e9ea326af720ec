"""The modelled devices by name, and their spectra."""

from collections.abc import Mapping
from dataclasses import fields

from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import Array
from pnpcert.core.spectrum import Spectrum
from pnpcert.models.droop import Droop
from pnpcert.models.equations import Equations, settle
from pnpcert.models.gfl import GridFollowing
from pnpcert.models.load import Load
from pnpcert.models.machine import SynchronousMachine
from pnpcert.models.vsm import VirtualMachine

KINDS: dict[str, type[Equations]] = {
    "droop": Droop,
    "vsm": VirtualMachine,
    "gfl": GridFollowing,
    "load": Load,
    "machine": SynchronousMachine,
}


def build(kind: str, parameters: Mapping[str, float]) -> Equations:
    if kind not in KINDS:
        raise PnpcertError(f"there is no model {kind!r}: choose from {', '.join(KINDS)}")
    known = [field.name for field in fields(KINDS[kind])]
    if unknown := [name for name in parameters if name not in known]:
        raise PnpcertError(f"{kind} has no parameter {unknown[0]!r}: it has {', '.join(known)}")
    return KINDS[kind](**parameters)


def parsed_parameters(text: str) -> dict[str, float]:
    """Parameters from text such as 'kp=0.01,kq=0.005'."""
    parameters = {}
    for item in filter(None, text.split(",")):
        name, _, value = item.partition("=")
        try:
            parameters[name.strip()] = float(value)
        except ValueError as error:
            raise PnpcertError(f"{item!r} is no parameter: write NAME=NUMBER") from error
    return parameters


def spectrum(
    device: Equations,
    hz: Array,
    p: float = 0.0,
    q: float = 0.0,
    v: float = 1.0,
    *,
    with_model: bool = False,
) -> Spectrum:
    """The linearised admittance while exporting p + jq: a black box unless `with_model`."""
    state = settle(device, p, q, v)
    model = state.linearised()
    p_pu, q_pu = (p, q) if len(state.setpoints) else (None, None)
    kept = model if with_model else None
    return Spectrum(hz, model.admittance(hz), p_pu=p_pu, q_pu=q_pu, v_pu=v, model=kept)
