"""Colours that stay apart for colour-blind readers, from the palette of Okabe and Ito."""

from kdiffuse.analysis.summary import REGIMES

BLACK, GREY, PALE = "#000000", "#777777", "#dddddd"
ORANGE, SKY, GREEN, YELLOW = "#e69f00", "#56b4e9", "#009e73", "#f0e442"
BLUE, VERMILION, PURPLE = "#0072b2", "#d55e00", "#cc79a7"
WINE, INDIGO, OLIVE = "#882255", "#332288", "#999933"  # from Paul Tol, for a figure of many runs

SERIES = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, GREY, YELLOW, WINE, INDIGO, OLIVE)
BY_RUN = {"control": GREY, "fixed": VERMILION, "dynamic": BLUE, "run": BLUE, "nothing": BLACK}
BY_REGIME = dict(
    zip(
        (*REGIMES, "failed"),
        (PALE, ORANGE, VERMILION, SKY, BLUE, GREEN, PURPLE, BLACK),
        strict=True,
    )
)


def run_colour(label: str, position: int) -> str:
    return BY_RUN.get(label, SERIES[position % len(SERIES)])
