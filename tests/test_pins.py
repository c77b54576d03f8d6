"""The pins give each machine one version of each package, and an Intel Mac a `cryptography` that has a wheel."""

import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from tests.outside import ROOT

FIRST_WITH_NO_INTEL_WHEEL = Version("49")
INTEL_MAC = ("darwin", "x86_64")


def taken_on(machine, lines):
    markers = {"sys_platform": machine[0], "platform_machine": machine[1]}
    listed = [Requirement(line) for line in lines if line.strip() and not line.lstrip().startswith("#")]
    return [each for each in listed if not each.marker or each.marker.evaluate(markers)]


@pytest.mark.parametrize("name", ["runtime", "dev", "bench"])
@pytest.mark.parametrize("machine", [INTEL_MAC, ("darwin", "arm64"), ("linux", "x86_64"), ("win32", "AMD64")], ids=str)
def test_only_an_intel_mac_is_held_to_the_last_cryptography_with_its_wheel(machine, name):
    pins = taken_on(machine, (ROOT / f"requirements/{name}.txt").read_text().splitlines())
    versions = {pin.name: Version(str(pin.specifier).removeprefix("==")) for pin in pins}
    assert len(versions) == len(pins)
    assert (versions["cryptography"] < FIRST_WITH_NO_INTEL_WHEEL) == (machine == INTEL_MAC)

    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (wanted,) = (each.specifier for each in taken_on(machine, declared) if each.name == "cryptography")
    assert versions["cryptography"] in wanted
    assert machine != INTEL_MAC or FIRST_WITH_NO_INTEL_WHEEL not in wanted  # for an install with no pins
