"""Currency signs. Nothing is converted, so one import may have only one currency."""

import re

CURRENCY = r"US\$|[ACR]\$|[$€£¥₹]|USD|EUR|GBP|JPY|CHF|CNY|INR|AUD|CAD|SEK|NOK|DKK|PLN|BRL"
_CODES = {
    "US$": "$",
    "USD": "$",
    "A$": "AUD",
    "C$": "CAD",
    "R$": "BRL",
    "EUR": "€",
    "GBP": "£",
    "JPY": "¥",
    "INR": "₹",
}
_ANY = re.compile(rf"(?<![A-Z])(?:{CURRENCY})(?![A-Z])|[$€£¥₹]")
_AROUND = re.compile(rf"^(?:{CURRENCY}) *| *(?:{CURRENCY})? *(?:(?:/ ?|per )(?:month|mo|year|yr|slot))?$")


def currency_in(text: str) -> str | None:
    """The currency that a text names, by its sign where it has one."""
    match = _ANY.search(text)
    return _CODES.get(match[0], match[0]) if match else None


def amount(text: str) -> str:
    """Without its currency and period. Accountants write `$ -` for 0."""
    rest = _AROUND.sub("", text) if len(text) <= 100 else text
    return "0" if rest in ("-", "–", "—") and rest != text else rest
