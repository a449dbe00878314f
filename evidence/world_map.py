"""Derive the report's map from Natural Earth: coastlines, and a point for each country.

    python -m evidence.world_map FOLDER

FOLDER holds Natural Earth's shapefiles `ne_110m_land` and
`ne_10m_admin_0_countries`, at any depth. This needs pyshp and shapely, which srbmodel does not.
"""

import csv
import json
import math
import sys
from pathlib import Path

import shapefile
from shapely import Polygon

ROOT = Path(__file__).parents[1]
OUT = ROOT / "srbmodel" / "report" / "page" / "world.json"
_SCALE, _LEFT, _TOP = 430, 2.2, 1.32
_WIDTH, _HEIGHT = 2090, 1010
# Further west than this is drawn in the east, so that the Pacific's islands stay together.
_CUT = -169
_SOUTH = -58
_TOLERANCE, _LEAST_AREA = 1.6, 25
# Longitude and latitude of the places that those files give no point of their own.
_OTHERS = {
    "BES": (-68.3, 12.2),
    "GLP": (-61.6, 16.2),
    "GUF": (-53.1, 4.0),
    "MTQ": (-61.0, 14.6),
    "MYT": (45.2, -12.8),
    "REU": (55.5, -21.1),
    "TKL": (-171.8, -9.2),
    "XKX": (20.9, 42.6),
}


def project(longitude: float, latitude: float) -> tuple[float, float]:
    """Equal Earth (Šavrič, Patterson and Jenny 2018), centred on 11 degrees east."""
    a1, a2, a3, a4 = 1.340264, -0.081106, 0.000893, 0.003796
    t = math.asin(math.sqrt(3) / 2 * math.sin(math.radians(latitude)))
    slope = a1 + 3 * a2 * t**2 + 7 * a3 * t**6 + 9 * a4 * t**8
    x = 2 * math.sqrt(3) * math.radians(longitude - 11) * math.cos(t) / (3 * slope)
    y = a1 * t + a2 * t**3 + a3 * t**7 + a4 * t**9
    return _SCALE * (x + _LEFT), _SCALE * (_TOP - y)


def land(path: Path) -> str:
    """As an SVG path."""
    outlines = []
    for shape in shapefile.Reader(path).shapes():
        for first, end in zip(shape.parts, [*shape.parts[1:], None], strict=True):
            ring = shape.points[first:end]
            east, north = map(max, zip(*ring, strict=True))
            outline = Polygon([project(x + 360 * (east < _CUT), y) for x, y in ring])
            if north > _SOUTH and outline.area > _LEAST_AREA:
                corners = outline.simplify(_TOLERANCE).exterior.coords[:-1]
                outlines.append(f"M{' '.join(f'{x:.0f} {y:.0f}' for x, y in corners)}z")
    return "".join(outlines)


def points(path: Path) -> dict[str, list[int]]:
    """Where Natural Earth puts each country's label."""
    records = sorted(shapefile.Reader(path).records(), key=lambda record: record["POP_EST"])
    found = {r["ISO_A3_EH"]: (r["LABEL_X"], r["LABEL_Y"]) for r in records} | _OTHERS
    with (ROOT / "data" / "countries.csv").open(encoding="utf-8") as file:
        spots = {row["place"]: found[row["place"]] for row in csv.DictReader(file)}
    return {
        code: [round(value) for value in project(x + 360 * (x < -140), y)]
        for code, (x, y) in spots.items()
    }


def main(folder: Path) -> None:
    spots = points(next(folder.rglob("ne_10m_admin_0_countries.shp")))
    world = {
        "credit": "Made with Natural Earth (public domain), in the Equal Earth projection.",
        "size": [_WIDTH, _HEIGHT],
        "land": land(next(folder.rglob("ne_110m_land.shp"))),
        "points": {code: [min(x, _WIDTH - 20), y] for code, (x, y) in spots.items()},
    }
    OUT.write_text(json.dumps(world, separators=(",", ":")) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
