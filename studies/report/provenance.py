"""What a page says about where its inputs came from."""

from .page import Block, Listing, Note, Section, Table

_SHOWN_WARNINGS, _LONGEST_LISTING = 12, 200_000


def data_notes(synthetic: list[str], warnings: list[str]) -> list[Note]:
    notes = [Note(f"Synthetic, not measured: {', '.join(synthetic)}.")] if synthetic else []
    notes += [Note(warning, warning=True) for warning in warnings[:_SHOWN_WARNINGS]]
    if (more := len(warnings) - _SHOWN_WARNINGS) > 0:
        notes.append(Note(f"The folder's JSON file lists {more:,} more warnings.", warning=True))
    return notes


def inputs_section(title: str, scenario: str, hashes: dict[str, str]) -> Section:
    if len(scenario) > _LONGEST_LISTING:
        scenario = scenario[:_LONGEST_LISTING] + "\n…"
    blocks: list[Block] = [Listing(title, scenario)]
    if hashes:
        blocks.append(Table("Files", ["File", "SHA-256"], list(hashes.items()), words=2))
    return Section("Inputs", blocks)
