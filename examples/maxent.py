"""S(k, omega) from the files of `pmwa export`, by the maximum-entropy program of ALPS. It needs `pip install pyalps`.

python examples/maxent.py FOLDER BETA NUMBER_OF_THE_WAVE_VECTOR
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from pyalps.maxent import AnalyticContinuation

HIGHEST = 5.0  # frequency

folder, beta, wave = Path(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3])
stem = folder / f"dynamic_structure_factor-k{wave}"
tau, mean, error = np.loadtxt(f"{stem}.dat").T
half = (len(tau) + 1) // 2  # the later times mirror these, and would make the covariance singular
count = int(np.argmax(np.append(mean[:half] < 3 * error[:half], True)))  # the times before the signal is lost
susceptibility = 2 * np.trapezoid(mean[:count], tau[:count])

# ALPS drops directions whose variance is under 1e-10, so the data go in with errors of about 1.
unit, entries = error[0], np.loadtxt(f"{stem}.cov")
np.savetxt(f"{stem}-scaled.cov", entries[entries[:, :2].max(axis=1) < count] / [1, 1, unit**2], ["%d", "%d", "%.12e"])
parameters = {
    "BASENAME": str(stem),
    "BETA": beta,
    "NDAT": count,
    "NORM": susceptibility / unit,
    "COVARIANCE_MATRIX": f"{stem}-scaled.cov",
    "DATASPACE": "time",
    "KERNEL": "bosonic",
    "DEFAULT_MODEL": "flat",
    "FREQUENCY_GRID": "linear",
    "NFREQ": 200,
    "OMEGA_MIN": 0.0,
    "OMEGA_MAX": HIGHEST,
    "N_ALPHA": 40,
    "ALPHA_MIN": 1.0,
    "ALPHA_MAX": 1e5,
    "MAX_IT": 500,
    "MAX_TIME": 20,
    "TEXT_OUTPUT": True,
}
for index in range(count):
    parameters |= {f"TAU_{index}": tau[index], f"X_{index}": mean[index] / unit, f"SIGMA_{index}": error[index] / unit}
AnalyticContinuation(parameters)

omega, spectrum = np.loadtxt(next(folder.glob(f"{stem.name}*avspec.dat")), usecols=(0, 1)).T
structure = unit * spectrum * omega / (2 * -np.expm1(-beta * omega))  # the rest of ALPS's bosonic kernel
print(f"peak at omega = {omega[structure.argmax()]:.3f}")
print(f"weight {np.trapezoid(structure * (1 + np.exp(-beta * omega)), omega):.4f}, and S(k, 0) = {mean[0]:.4f}")

figure = Figure(figsize=(4.4, 3.3), layout="constrained")
axes = figure.subplots()
axes.plot(omega, structure)
axes.set(xlabel=r"$\omega$", ylabel=r"$S(k,\omega)$", xlim=(0, HIGHEST), ylim=(0, None))
figure.savefig(f"{stem}.png", dpi=160)
print(f"{stem}.png")
