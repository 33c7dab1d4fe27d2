"""Synthetic invoices: 12 decimals under 4 nested sums and 4 inequalities, and the errors that people make in them."""

import random
from decimal import Decimal
from typing import Any

NAMES = (
    "goods",
    "services",
    "subtotal",
    "discount",
    "shipping",
    "net",
    "vat",
    "duty",
    "gross",
    "paid",
    "credited",
    "due",
)
SPEC = f"""
[entity]
key = ["id"]
source = "source"

[attributes]
{chr(10).join(f'{name} = {{ type = "decimal" }}' for name in NAMES)}

[require]
lines_add_up = "goods + services == subtotal"
net_adds_up = "subtotal - discount + shipping == net"
gross_adds_up = "net + vat + duty == gross"
balance_adds_up = "paid + credited + due == gross"
vat_is_capped = "vat <= 0.25 * net"
discount_is_capped = "discount <= 0.5 * subtotal"
not_overpaid = "paid + credited <= gross"
shipping_is_charged = "shipping >= 0"
"""
THREE_AMOUNTS = """
[entity]
key = ["id"]
source = "source"

[attributes]
net = { type = "decimal", cost = { kind = "distance" } }
vat = { type = "decimal", cost = { kind = "distance" } }
gross = { type = "decimal", cost = { kind = "distance" } }

[require]
adds_up = "net + vat == gross"
"""


def invoice(rng: random.Random) -> dict[str, Decimal]:
    goods, services, shipping, duty = (rng.randrange(100, most) for most in (5_000_000, 900_000, 9_000, 40_000))
    discount = rng.randrange((goods + services) // 4)
    net = goods + services - discount + shipping
    gross = net + (vat := net * 21 // 100) + duty
    paid, credited = rng.randrange(gross // 2), rng.randrange(gross // 10)
    cents = (
        goods,
        services,
        goods + services,
        discount,
        shipping,
        net,
        vat,
        duty,
        gross,
        paid,
        credited,
        gross - paid - credited,
    )
    return {name: Decimal(amount).scaleb(-2) for name, amount in zip(NAMES, cents)}


def with_bad_cells(rng: random.Random, truth: dict[str, Decimal], sources: int) -> list[dict[str, Any]]:
    """One cell in twenty is a thousand times too large, has the wrong sign, is a little off, or is null."""

    def cell(value: Decimal) -> Decimal | None:
        return rng.choice([value * 1000, -value, value + rng.randint(1, 99), None]) if rng.random() < 0.05 else value

    return [
        {"id": "k", "source": f"s{number}"} | {name: cell(value) for name, value in truth.items()}
        for number in range(sources)
    ]


def that_do_not_add_up(rng: random.Random) -> list[dict[str, Any]]:
    """Records for THREE_AMOUNTS from one to three sources, in each of which the gross amount is a little off."""
    net = rng.randrange(1_000, 5_000_000)
    vat = net * 21 // 100
    return [
        {
            "id": "k",
            "source": f"s{at}",
            "net": net / 100,
            "vat": vat / 100,
            "gross": (net + vat + rng.randint(1, 999)) / 100,
        }
        for at in range(rng.randint(1, 3))
    ]
