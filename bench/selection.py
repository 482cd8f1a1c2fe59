"""The filter of --only."""
import re
from collections.abc import Sequence


def normal_form(word: str) -> str:
    """So that 1e-3 is 0.001, and Towns is towns."""
    try:
        return repr(float(word))
    except ValueError:
        return word.lower()


def matches(filters: Sequence[str], label: str, options: str) -> bool:
    """Whether all terms of any filter hold. A term is a word of the label or the options, or NAME=VALUE for `-NAME VALUE`."""
    words = [normal_form(word) for word in options.split()]
    facts = {*words, *re.findall(r"\w+", label.lower()), *(f"{name[1:]}={value}" for name, value in zip(words, words[1:]))}
    return not filters or any(all("=".join(map(normal_form, term.split("="))) in facts for term in terms.split(",")) for terms in filters)
