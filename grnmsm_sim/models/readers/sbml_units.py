"""What an SBML model's declared units say about its time, and about the molecules in one unit of amount."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cache
from typing import Any

import libsbml

from grnmsm_sim.models.drafts.draft import SECONDS
from ssa.errors import InputError

AVOGADRO = 6.02214179e23  # The value that SBML Level 3 fixes.

_BUILT_IN = {  # Of Levels 1 and 2.
    "substance": ("mole", 1), "time": ("second", 1), "volume": ("litre", 1),
    "area": ("metre", 2), "length": ("metre", 1),
}  # fmt: skip
_IN_OTHERS = {  # Units that are multiples of others: the factor, the base unit and its power.
    "item": (1.0, "", 0), "dimensionless": (1.0, "", 0), "avogadro": (AVOGADRO, "", 0),
    "litre": (1e-3, "metre", 3), "liter": (1e-3, "metre", 3), "meter": (1.0, "metre", 1),
}  # fmt: skip


@dataclass(frozen=True)
class _Unit:
    """`size` times a product of base units to the given `powers`. A unit that counts molecules has no powers."""

    size: float
    powers: dict[str, float]

    @property
    def is_usable(self) -> bool:
        return 0 < self.size < math.inf


class Units:
    """A model's declared units. `per_unit` is the number of reaction events in the kinetic laws' unit of amount."""

    def __init__(self, model: Any) -> None:
        self.model, self.old = model, model.getLevel() < 3
        self._unit = cache(self._read_unit)
        self.laws = [law for reaction in model.getListOfReactions() if (law := reaction.getKineticLaw())]
        self.extent = "substance" if self.old else model.getExtentUnits()
        changing = {self._molecules(self._name(s)) for s in model.getListOfSpecies() if not _held(s)} - {None}
        self.per_unit = self._molecules(self.extent) or min(filter(None, changing), default=1.0)

    @property
    def time(self) -> str:
        name = "time" if self.old else self.model.getTimeUnits()
        # Files that leave the time to its default seldom mean seconds, unless a law's own unit is converted to it.
        declared = name == "second" or self.model.getUnitDefinition(name) or any(k.getTimeUnits() for k in self.laws)
        unit = self._unit(name) if declared else None
        if unit is None or unit.powers != {"second": 1} or not unit.is_usable:
            return "time units"
        named = [word for word, size in SECONDS.items() if math.isclose(unit.size, size)]
        return named[0] if named else f"units of {unit.size:g} s"

    def density(self) -> tuple[str, float] | str:
        """As `Draft.density`."""
        model = self.model
        changing = [species for species in model.getListOfSpecies() if not _held(species)]
        places = sorted({species.getCompartment() for species in changing})
        if len(places) != 1 or (compartment := model.getCompartment(places[0])) is None:
            return f"its species are in {len(places)} compartments, and it does not say which is the cell"
        names = {self._name(species) for species in changing}
        if self.old and names == {"substance"} and not model.getUnitDefinition("substance"):
            return "it leaves the unit of amount to SBML's default, which is seldom meant"
        amounts = {self._amount(name) for name in names}
        if len(amounts) != 1 or (amount := amounts.pop()) is None:
            return "it does not give its species one unit of amount, in moles or in items"
        spatial = compartment.getSpatialDimensionsAsDouble() not in (0, 1, 2)
        default = ("volume" if self.old else model.getVolumeUnits()) if spatial else ""
        volume = self._unit(compartment.getUnits() or default)
        if volume is None or volume.powers != {"metre": 3} or not volume.is_usable:
            return "it gives its compartment no unit of volume"
        return places[0], amount / volume.size

    def _amount(self, name: str) -> float | None:
        """The molecules in the unit `name`, with a mole as Avogadro's number. None for a unit that is no amount."""
        unit, definition = self._unit(name), self.model.getUnitDefinition(name)
        kinds = [libsbml.UnitKind_toString(u.getKind()) for u in definition.getListOfUnits()] if definition else [name]
        if unit is None or set(kinds) == {"dimensionless"} or not unit.is_usable:
            return None
        return unit.size * AVOGADRO if unit.powers == {"mole": 1} else self._molecules(name)

    def is_in_moles(self, species: Any) -> bool:
        unit = self._unit(self._name(species))
        return unit is not None and "mole" in unit.powers

    def share(self, species: Any) -> float:
        """A species' unit of amount, in units of the kinetic laws' amount."""
        own = self._molecules(self._name(species))
        share = 1.0 if own is None or math.isclose(own, self.per_unit) else own / self.per_unit
        unlike = share != 1 and not (species.getConversionFactor() or self.model.getConversionFactor())
        if not _held(species) and (unlike or (self.per_unit != 1 and self.is_in_moles(species))):
            raise InputError(
                f"Species {species.getId()!r} is measured in {self._name(species)!r}, but the reactions in units of "
                f"{self.per_unit:g} molecules. Give them one unit, or give the species a conversion factor."
            )
        return share

    def law_factor(self, law: Any) -> float:
        """The factor that converts a law with its own units, as allowed up to SBML L2V1, to the model's."""
        amount = self._ratio(law.getSubstanceUnits(), self.extent) if law.getSubstanceUnits() else 1.0
        return amount * (self._ratio("time", law.getTimeUnits()) if law.getTimeUnits() else 1.0)

    def size_factor(self, species: Any, compartment: Any) -> float:
        """The factor that converts a compartment's size to the unit in which a species' concentration is given."""
        if not species.getSpatialSizeUnits():
            return 1.0
        default = {1: "length", 2: "area"}.get(compartment.getSpatialDimensions(), "volume")
        return self._ratio(compartment.getUnits() or default, species.getSpatialSizeUnits())

    def _name(self, species: Any) -> str:
        return str(species.getSubstanceUnits() or ("substance" if self.old else self.model.getSubstanceUnits()))

    def _molecules(self, name: str) -> float | None:
        """The molecules in the unit `name`, if it is a multiple of the item. None for moles, seldom meant."""
        unit = self._unit(name)
        if unit is None or unit.powers:
            return None
        if not unit.is_usable:
            raise InputError(f"The unit {name!r} is {unit.size:g} molecules. Mend its multiplier and scale.")
        return unit.size

    def _ratio(self, first: str, second: str) -> float:
        above, below = self._unit(first), self._unit(second)
        if above and below and above.powers == below.powers and above.is_usable and below.is_usable:
            return above.size / below.size
        raise InputError(f"The unit {first!r} cannot be converted to {second!r}. Use one unit for both.")

    def _read_unit(self, name: str) -> _Unit | None:
        if definition := self.model.getUnitDefinition(name):
            parts = [
                (libsbml.UnitKind_toString(unit.getKind()), unit.getExponentAsDouble(), _multiple(unit))
                for unit in definition.getListOfUnits()
            ]
        elif self.old and name in _BUILT_IN:
            parts = [(*_BUILT_IN[name], 1.0)]
        else:
            parts = [(name, 1, 1.0)] * (libsbml.UnitKind_forName(name) != libsbml.UNIT_KIND_INVALID)
        size, powers = 1.0, Counter[str]()
        for kind, exponent, multiple in parts:
            exponent = 1 if math.isnan(exponent) else exponent
            factor, base, power = _IN_OTHERS.get(kind, (1.0, kind, 1))
            try:
                size *= math.pow(factor * multiple, exponent)
            except (OverflowError, ValueError):
                size = math.nan
            powers[base] += power * exponent
        return _Unit(size, {base: power for base, power in powers.items() if power}) if parts else None


def _multiple(unit: Any) -> float:
    multiplier = unit.getMultiplier() if unit.isSetMultiplier() else 1.0
    return float(multiplier) * float(f"1e{unit.getScale() if unit.isSetScale() else 0}")


def _held(species: Any) -> bool:
    return bool(species.getBoundaryCondition() or species.getConstant())
