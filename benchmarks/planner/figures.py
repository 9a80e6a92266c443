"""Shares as text."""


def percent(share):
    return "-" if share is None else f"{round(100 * share, 2) + 0:.2f}%"


def span(shares):
    low, high = percent(min(shares)), percent(max(shares))
    return low if low == high else f"{low} to {high}"
