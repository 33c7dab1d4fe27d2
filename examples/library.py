"""The engine as a library, on synthetic records. It prints what the comments say."""

from pathlib import Path

from parker_stream import Fuser, load_spec

spec = load_spec(Path(__file__).parent / "products" / "spec.toml")
records = [
    {"sku": "pesto", "shop": "alder", "vegan": False, "price": "3.40"},
    {"sku": "pesto", "shop": "cedar", "vegan": False, "price": "3.60"},
]

[entity] = Fuser(spec).fuse(records)
print(entity["price"], entity["_repair"]["ambiguous"])  # 3.40 ['price']

for repair in Fuser(spec).minimal_repairs(records):
    print(repair["price"], repair["_repair"]["cost"])  # 3.40 1, then 3.60 1


def doubting_vegan(old: bool, new: bool) -> int:
    """Calling a product vegan against a shop's word is the riskier change."""
    return 5 if new else 1


records += [{"sku": "pesto", "shop": shop, "vegan": True} for shop in ("birch", "dogwood", "elm")]
print(Fuser(spec).fuse(records)[0]["vegan"])  # True
print(Fuser(spec, costs={"vegan": doubting_vegan}).fuse(records)[0]["vegan"])  # False
