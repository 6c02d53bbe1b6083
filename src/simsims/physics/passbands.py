"""Passbands and their standard stars, from filter files in the `bayesn` package's YAML format."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simsims.errors import SimsimsError
from simsims.physics.curve_files import read_curve
from simsims.physics.model_files import bayesn_file
from simsims.physics.yaml_files import read_yaml_mapping
from simsims.survey.survey import ZERO_POINT

ANGSTROMS = {"aa": 1.0, "angstrom": 1.0, "nm": 10.0, "micron": 1e4}
AB_FLUX = 2.99792458e18 * 10 ** (-0.4 * 48.6)  # erg/s/cm^2/angstrom, times wavelength^2


@dataclass(frozen=True, eq=False)
class Passband:
    """A photon-counting response."""

    wavelength: NDArray[np.float64]  # (n,), angstroms, increasing
    transmission: NDArray[np.float64]  # (n,)
    unit_flux: float  # photon-weighted mean flux density, erg/s/cm^2/angstrom, that gives FLUXCAL = 1

    def __call__(self, wavelength: NDArray[np.float64]) -> NDArray[np.float64]:
        """The transmission, which is zero outside the table."""
        return np.interp(wavelength, self.wavelength, self.transmission, left=0, right=0)

    @property
    def edges(self) -> tuple[float, float]:
        """The wavelengths between which 99% of a flat spectrum's response lies."""
        area = np.concatenate(
            [[0], np.cumsum(np.diff(self.wavelength) * (self.transmission[1:] + self.transmission[:-1]))]
        )
        blue, red = np.interp([0.005, 0.995], area / area[-1], self.wavelength)
        return float(blue), float(red)


class PassbandLibrary(Mapping[str, Passband]):
    """The passbands of the `bayesn` package, and those of a user's filter file, loaded on first use."""

    def __init__(self, filters: str | Path | None = None) -> None:
        self._entries: dict[str, dict[str, dict[str, Any]]] = {"standards": {}, "filters": {}}
        self._loaded: dict[str, Passband] = {}
        self._add(bayesn_file("bayesn-filters/filters.yaml"))
        if filters is not None:
            self._add(Path(filters).expanduser())

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries["filters"])

    def __len__(self) -> int:
        return len(self._entries["filters"])

    def __contains__(self, name: object) -> bool:
        return name in self._entries["filters"]

    def __getitem__(self, name: str) -> Passband:
        if name not in self._loaded:
            self._loaded[name] = self._load(name, self._entries["filters"][name])
        return self._loaded[name]

    def _add(self, source: Path) -> None:
        content = read_yaml_mapping(source)
        if not content.get("filters"):
            raise SimsimsError(f"{source}: no `filters:` section, which lists each band's path, magsys and magzero.")
        for section, entries in self._entries.items():
            listed = content.get(section) or {}
            if not isinstance(listed, dict):
                raise SimsimsError(f"{source}: `{section}:` must map names to entries.")
            for name, entry in listed.items():
                if not isinstance(entry, dict) or "path" not in entry:
                    raise SimsimsError(f"{source}: the entry {name} under `{section}:` needs a `path`.")
                path = os.path.join(str(content.get(f"{section}_root", "")), str(entry["path"]))
                path = os.path.expanduser(os.path.expandvars(path))
                entries[str(name)] = {**entry, "path": source.parent / path, "source": source}

    def _load(self, name: str, entry: dict[str, Any]) -> Passband:
        where = f"{entry['source']}: band {name}"
        if unknown := set(entry) - {"path", "source", "magsys", "magzero", "lam_unit"}:
            raise SimsimsError(f"{where} has the unknown key {unknown.pop()}; use path, magsys, magzero and lam_unit.")
        if not isinstance(entry.get("magzero"), int | float) or not np.isfinite(entry["magzero"]):
            raise SimsimsError(f"{where} needs `magzero`, the magnitude of its standard star.")
        unit = str(entry.get("lam_unit", "AA")).lower()
        if unit not in ANGSTROMS:
            raise SimsimsError(f"{where} has lam_unit {unit}; use AA, nm or micron.")
        wavelength, transmission = read_curve(entry["path"])
        wavelength, transmission = wavelength * ANGSTROMS[unit], transmission.clip(min=0)
        if not transmission.any():
            raise SimsimsError(f"{entry['path']}: the transmission is nowhere above zero.")
        if not 1200 < wavelength[transmission.argmax()] < 1e5:
            raise SimsimsError(f"{where}: its curve does not look like {unit}; set `lam_unit` to AA, nm or micron.")
        grid = np.linspace(wavelength[0], wavelength[-1], 20_001)
        weight = grid * np.interp(grid, wavelength, transmission)
        standard = self._standard(str(entry.get("magsys")), grid, weight, where)
        mean_flux = np.trapezoid(weight * standard) / np.trapezoid(weight)
        return Passband(wavelength, transmission, float(mean_flux * 10 ** (0.4 * (entry["magzero"] - ZERO_POINT))))

    def _standard(self, name: str, grid: NDArray[np.float64], weight: NDArray[np.float64], where: str) -> Any:
        standards = self._entries["standards"]
        if name not in standards and name.lower() == "ab":
            return AB_FLUX / grid**2
        entry = standards.get(name) or standards.get(name.lower())
        if entry is None:
            raise SimsimsError(f"{where} has magsys {name}; use ab, {', '.join(standards)} or add it to `standards:`.")
        wavelength, flux = read_curve(entry["path"])
        if weight[(grid < wavelength[0]) | (grid > wavelength[-1])].sum() > 1e-3 * weight.sum():
            raise SimsimsError(f"{where}: the spectrum {entry['path']} (angstroms) does not cover the band.")
        return np.interp(grid, wavelength, flux)
