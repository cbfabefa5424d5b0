"""The recursive NARMAX lasso beside dense RLS on the same candidates, on public recordings."""

import numpy as np
from sklearn.preprocessing import PolynomialFeatures

import sparsetap as st

from .baselines import rls
from .common import delayed, heading, recording, row

# File, the columns of u and y, lags, degree.
PLANTS = {
    "Silverbox": ("silverbox.csv", (0, 1), 3, 3),
    "Hair dryer": ("dryer.dat", (0, 1), 5, 2),
    "Cascaded tanks": ("tanks.csv", (0, 2), 3, 3),
    "Gas furnace": ("gas-furnace.csv", (0, 1), 4, 2),
    "pH (simulated)": ("pHdata.dat", (1, 2, 3), 3, 2),
}
FORGETTING = 0.9999


def compare(table, lags, degree):
    u, y = table[:, :-1], table[:, -1]
    spec = {"y_lags": lags, "u_lags": list(range(lags + 1)), "inputs": u.shape[1], "degree": degree}
    online = st.RecursiveNarmax(**spec, forgetting=FORGETTING)
    ours = y - online.update(u, y)
    *inputs, output = ((table - table.mean(0)) / table.std(0)).T
    lagged = [delayed(output, range(1, lags + 1)), *(delayed(signal, range(lags + 1)) for signal in inputs)]
    rows = np.ascontiguousarray(PolynomialFeatures(degree).fit_transform(np.hstack(lagged)))
    dense = y.std() * (output[lags:] - rls(rows[lags:], output[lags:].copy(), FORGETTING)[0])
    half = len(y) // 2
    ratio = np.linalg.norm(ours[-half:]) / np.linalg.norm(dense[-half:])
    return f"{len(online.model().terms)} of {online.spec.size}", f"{ratio:.2f}"


if __name__ == "__main__":
    heading("Plant", "Terms", "One-step error over dense RLS")
    for name, (file, used, lags, degree) in PLANTS.items():
        if path := recording(file):
            layout = {"delimiter": ",", "skiprows": 1} if path.suffix == ".csv" else {}
            row(name, *compare(np.loadtxt(path, usecols=used, **layout), lags, degree))
