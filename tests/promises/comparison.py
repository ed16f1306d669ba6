"""Whether one survey of the interface still allows every program that another allowed."""

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def keeps_signature(old, new):
    """Every call that suited ``old`` suits ``new``, and means the same."""
    by_name, kinds = {name: (kind, default) for name, kind, default in new}, [kind for _, kind, _ in new]
    for place, (name, kind, default) in enumerate(old):
        if kind in VARIADIC:
            # A new positional parameter would take the first of what *args took.
            if kind not in kinds or (kind == "VAR_POSITIONAL" and kinds.index(kind) != place):
                return False
            continue
        now, now_default = by_name.get(name, (None, None))
        if now not in (kind, "POSITIONAL_OR_KEYWORD") or default not in (None, now_default):
            return False
        if kind in POSITIONAL and list(by_name).index(name) != place:
            return False
    known = {name for name, _, _ in old}
    return all(name in known or kind in VARIADIC or default is not None for name, kind, default in new)


RULES = {
    "signature": keeps_signature,
    "names": lambda old, new: set(old) <= set(new),
    "any or names": lambda old, new: new is None or (old is not None and set(old) <= set(new)),
    "fewer": lambda old, new: set(new) <= set(old),
    "order": lambda old, new: [name for name in new if name in old] == old,  # found by name, so others may come between
    "start": lambda old, new: new[: len(old)] == old,  # found by number, so others may only follow
    "same": lambda old, new: old == new,
}


def broken(promised, found):
    """A line for each promise that is not kept."""
    lines = []
    for rule, places in promised.items():
        for place, old in places.items():
            if place not in found.get(rule, {}):
                lines.append(f"{place} is gone")
            elif not RULES[rule](old, new := found[rule][place]):
                change = f"lost {sorted(set(old) - set(new))}" if rule == "names" else f"was {old}, and is {new}"
                lines.append(f"{place} {change}")
    return lines
