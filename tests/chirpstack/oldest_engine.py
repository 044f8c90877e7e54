"""ChirpStack 4.6 and 4.7 run QuickJS 2021-03-27. The tests take away what it lacks."""

from chirptune_sim.testbed.standin_v4.adr import AdrPlugin

_NEWER = {
    "Array": "fromAsync",
    "Array.prototype": "at findLast findLastIndex toReversed toSorted toSpliced with",
    "String.prototype": "at isWellFormed toWellFormed",
    "Object": "groupBy hasOwn",
    "Math": "f16round sumPrecise",
    "JSON": "isRawJSON rawJSON",
    "Map": "groupBy",
    "Map.prototype": "getOrInsert getOrInsertComputed",
    "Set.prototype": "difference intersection isDisjointFrom isSubsetOf isSupersetOf "
    "symmetricDifference union",
    "globalThis": "Iterator Float16Array WeakRef FinalizationRegistry atob btoa performance",
}
_REMOVAL = "".join(
    f"delete {owner}.{name};" for owner, names in _NEWER.items() for name in names.split()
)


def on_oldest_engine(source):
    return AdrPlugin(_REMOVAL + source)
