"""Synthetic records for the demo."""

import random
from collections.abc import Iterator
from typing import Any


def _record(shop: str, vegan: bool, milk: bool | None, price: float, sale_price: float | None) -> dict[str, Any]:
    return {"sku": "choc-70", "shop": shop, "vegan": vegan, "milk": milk, "price": price, "sale_price": sale_price}


STORY = (
    (_record("alder", True, None, 2.99, None), "Nobody has said milk, but a vegan product has none: it is deduced."),
    (_record("birch", True, None, 2.49, 1.99), "The prices tie, so the entity lists price as ambiguous."),
    (_record("cedar", True, True, 2.99, 1.99), "This record breaks a rule. Changing its milk is the cheapest way out."),
    (
        _record("dogwood", False, True, 2.99, 1.99),
        "Milk now stands, so the rule overrules the three of four who say vegan.",
    ),
)
_ERROR_RATES = {"alder": 0.02, "birch": 0.05, "cedar": 0.1, "dogwood": 0.3}


def endless_records() -> Iterator[dict[str, Any]]:
    """About a thousand products, from shops that each err at their own rate."""
    rng = random.Random(0)
    while True:
        number, shop = rng.randrange(1_000), rng.choice(list(_ERROR_RATES))
        cents = 150 + number * 7 % 800
        truth = _record(shop, number % 3 == 0, number % 3 == 1, cents / 100, (cents - 40) / 100)
        mistakes = {
            "vegan": not truth["vegan"],
            "milk": not truth["milk"],
            "price": (cents - 100) / 100,
            "sale_price": None,
        }
        wrong = {name: value for name, value in mistakes.items() if rng.random() < _ERROR_RATES[shop]}
        yield truth | wrong | {"sku": f"item-{number}"}
