"""Published instances of facility location and generalised assignment, read from their original layouts."""

from pathlib import Path

SHARED = Path(__file__).parents[3] / "shared"
OPTIMA = {
    "location/cap91.txt": 796_648.4375,
    "location/MO1": 1_305.95141,
    "location/D1.1": 14_190,
    "location/E10.1": 46_832,
    "location/capa.txt": 17_156_454.4783,
    "assignment/c05100": 1_931,
    "assignment/d10200": 12_430,
    "assignment/e10100": 11_577,
    "assignment/e20200": 22_379,
    "assignment/e15900": 102_421,
}


def _rows(numbers, width):
    return [numbers[at : at + width] for at in range(0, len(numbers), width)]


def read(name, form):
    """The instance as the module `form` states it. A site's capacity is ignored."""
    words = (SHARED / "data" / "orlib" / name).read_text().replace("capacity", "0").split()
    named = words[0] == "FILE:"
    m, n, *numbers = (float(word) for word in words[2 * named :])
    m, n = int(m), int(n)
    if name.startswith("assignment"):
        rows = _rows(numbers, n)
        return form.generalised_assignment(rows[:m], rows[m : 2 * m], numbers[2 * m * n :])
    if named:
        sites = _rows(numbers[1:], n + 2)
        return form.facility_location(
            [site[1] for site in sites], list(zip(*(site[2:] for site in sites), strict=True))
        )
    return form.facility_location(numbers[1 : 2 * m : 2], [row[1:] for row in _rows(numbers[2 * m :], m + 1)])
