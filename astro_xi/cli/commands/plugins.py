"""List the installed backends and methods, and what each supports."""

import argparse
from collections.abc import Iterator
from typing import Any

from ...backends.rules import declared_rules
from ...registry import BACKENDS, METHODS
from ...results.statistics import STATISTICS
from ...testing.probes import backend_abilities, method_abilities


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """This command takes none."""


def _declared(plugin: Any) -> dict[str, list[str]]:
    """The sums over pairs are listed by the statistics that they make."""
    rules = declared_rules(plugin)
    sums = {name: set(x.channels.values()) for name, x in STATISTICS.items()}
    statistics = [name for name, needed in sums.items() if needed <= rules]
    found = {"pair rules": sorted(rules.difference(*sums.values()))}
    return found | ({"statistics": statistics} if statistics else {})


def _lines(registry: Any, abilities: Any) -> Iterator[str]:
    entries = registry.entries()
    for entry in entries:
        clash = sum(other.name == entry.name for other in entries) > 1
        note = f"; name shared, ask for {entry.distribution}:{entry.name}" if clash else ""
        yield f"  {entry.name} ({entry.distribution}{note})"
        try:
            plugin = registry.create(entry)
            lines = [(type(plugin).__doc__ or "").strip().partition("\n")[0]]
            served = abilities(plugin) | _declared(plugin)
            lines += [f"{what}: {', '.join(found) or 'none'}" for what, found in served.items()]
        except Exception as error:  # one broken plugin must not hide the others
            lines = [f"BROKEN: {error}"]
        yield from (f"      {line}" for line in lines if line)


def execute(options: argparse.Namespace) -> None:
    print("Backends", *_lines(BACKENDS, backend_abilities), sep="\n")
    print("Methods", *_lines(METHODS, method_abilities), sep="\n")
