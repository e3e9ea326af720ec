"""Runs by simulators that others wrote: a passive circuit in ngspice, a converter in motulator."""

import subprocess
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

import pnpcert
from tests.support.runs import J, phases

R, L, R_DAMPING, C, R_GRID, L_GRID = 2.0, 0.01, 5.0, 40e-6, 0.1, 1e-3
SPICE_CHANNELS = "v(a),v(b),v(c),i(vma),i(vmb),i(vmc)"


def circuit_admittance(hz):
    """An RL branch beside a damped capacitor, in siemens."""
    s = 2j * np.pi * hz[:, None, None] * np.eye(2) + 100 * np.pi * J
    return np.linalg.inv(R * np.eye(2) + L * s) + C * s @ np.linalg.inv(
        np.eye(2) + R_DAMPING * C * s
    )


def spice_run(table, output):
    """Play a table that `pnpcert tones` wrote, from rest and through a grid's impedance."""
    rows, stem = np.loadtxt(table, delimiter=",", skiprows=1), Path(output).stem
    np.savetxt(f"{stem}.source", rows[:, :4])
    lines = [
        "circuit",
        "a1 %v([sa sb sc]) played",
        f'.model played filesource (file="{stem}.source" amploffset=[0 0 0] amplscale=[1 1 1])',
    ]
    for p in "abc":
        lines += [f"rg{p} s{p} g{p} {R_GRID}", f"lg{p} g{p} {p} {L_GRID}", f"vm{p} {p} t{p} 0"]
        lines += [f"r{p} t{p} x{p} {R}", f"l{p} x{p} 0 {L}"]
        lines += [f"rd{p} t{p} y{p} {R_DAMPING}", f"c{p} y{p} 0 {C}"]
    lines += [".control", "set wr_singlescale", "set wr_vecnames"]
    lines += [
        f"tran 20u {rows[-1, 0]} 0 20u uic",
        f"wrdata {output} {SPICE_CHANNELS.replace(',', ' ')}",
    ]
    Path(f"{stem}.cir").write_text("\n".join([*lines, "quit", ".endc", ".end", ""]))
    subprocess.run(["ngspice", "-b", f"{stem}.cir"], check=True, capture_output=True)
    return output


def motulator_run(kind, plan, axis, settle_s):
    """Its former ("psc") or follower ("gfl") at half of 12.5 kVA, with the current counted out."""
    from motulator.grid import control, model, utils

    base = utils.BaseValues.from_nominal(utils.NominalValues(U=400, I=18, f=50, P=12.5e3))
    inductance, resistance = 0.15 * base.L, 0.01 * base.Z

    class Source(model.ThreePhaseSource):
        def generate_space_vector(self, t, turn):
            wave = np.cos(2 * np.pi * np.multiply.outer(t, plan.hz) + plan.phase_rad).sum(axis=-1)
            return base.u * (1 + axis * plan.amplitude * wave) * np.exp(1j * base.w * t)

    system = model.GridConverterSystem(
        model.VoltageSourceConverter(u_dc=650),
        model.LFilter(inductance, resistance),
        Source(base.w, base.u),
    )
    if kind == "psc":
        tuning = control.PowerSynchronizationControllerCfg(
            i_max=1.3 * base.i, R=resistance, R_a=0.2 * base.Z
        )
        unit = control.GridConverterControlSystem(control.PowerSynchronizationController(tuning))
        unit.set_ac_voltage_ref(base.u)
    else:
        tuning = control.CurrentVectorControllerCfg(i_max=1.5 * base.i, L=inductance)
        unit = control.GridConverterControlSystem(control.CurrentVectorController(tuning))
        unit.set_reactive_power_ref(0)
    unit.set_power_ref(0.5 * base.p)
    simulation = model.Simulation(system, unit, show_progress=False)
    data = simulation.simulate(settle_s + 2 * plan.period_s, N_eval=4).mdl
    return data.t, phases(data.ac_source.e_g_ab), phases(data.ac_filter.i_c_ab)


def motulator_trial(kind, folder, **tones):
    """Our scan of that unit, and the admittance that motulator's own scanner found for it."""
    theirs = pnpcert.read_scan(folder / "motulator" / f"{kind}_p50.mat").points[0]
    between = CubicSpline(np.log(theirs.frequency_hz), theirs.admittance)
    plan = pnpcert.tones(**tones)
    runs = [motulator_run(kind, plan, axis, 0.2) for axis in (1, 1j)]
    return pnpcert.scan_records(runs, current="out"), lambda hz: between(np.log(hz))
