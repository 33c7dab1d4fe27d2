"""A synthetic spec with an attribute of every type, and every part of `_repair`."""

SPEC = """
[entity]
key = ["id"]
source = "shop"
deleted = "gone"
[attributes]
shop_count = { type = "integer" }
price = { type = "decimal" }
vegan = { type = "boolean" }
name = { type = "string" }
born = { type = "date" }
seen = { type = "datetime" }
exact = { type = "datetime", unit = "microsecond" }
opens = { type = "time" }
tags = { type = "set" }
absent = { type = "date" }
stock = { type = "integer", per_source = true }
[output]
detail = "full"
margin = true
lineage = true
confidence = true
"""
_SAID = {"id": "k", "shop_count": 3, "price": -12.5, "vegan": True, "born": "1969-12-31", "tags": ["a", "b"]}
_SAID |= {"seen": "2021-03-14T09:30:00Z", "exact": "2021-03-14T09:30:00.000001Z", "opens": "09:30", "absent": None}
RECORDS = [_SAID | {"shop": "a", "name": "Zoe", "stock": 1}, _SAID | {"shop": "b", "name": None, "stock": 2}]
